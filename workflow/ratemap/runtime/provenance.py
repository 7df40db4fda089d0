"""The provenance of a study's results, which run.json stores."""

import platform
import re
from importlib import metadata
from typing import Any

from ratemap.version import __version__

# Raise this, and add a migration, when a stored result folder would no longer open.
RESULTS_FORMAT = 1


def provenance(config: dict[str, Any], checksums: dict[str, str]) -> dict[str, Any]:
    """Return the content of run.json: the results' format, the package versions, the config and the inputs' SHA-256."""
    requirements = [line for line in metadata.requires("ratemap") or [] if "extra ==" not in line]
    packages = [re.split(r"[^\w.-]", line)[0] for line in requirements]
    versions = {"ratemap": __version__, "python": platform.python_version()}
    return {
        "format": RESULTS_FORMAT,
        "versions": versions | {package: metadata.version(package) for package in packages},
        "seed": config["seed"],
        "config": config,
        "inputs": {file: {"sha256": digest} for file, digest in checksums.items()},
    }
