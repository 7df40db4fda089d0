"""The analyses. Each is a folder here, a rule file of the same name, and a line in this list."""

ANALYSES = (
    "rates",
    "adjusted",
    "hotspots",
    "scan",
    "trends",
    "audit",
    "joint",
    "surface",
    "variogram",
    "survival",
    "interpolate",
)  # fmt: skip
