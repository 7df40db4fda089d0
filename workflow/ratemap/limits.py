"""Sizes past which input is refused. docs/inputs.md lists them."""

MAX_AREAS = 500_000
MAX_REPLICATES = 1_000_000
# spatial_bayes inverts one dense areas x areas matrix, which takes 800 MB at this size.
MAX_DENSE_AREAS = 10_000
MAX_LINKS = 20_000_000
MAX_ROWS = 30_000_000
MAX_BYTES = 2_000_000_000
# Counts are held as areas x strata arrays.
MAX_CELLS = 50_000_000
MAX_OUTCOMES = 200
# A space-time model's work grows as the cube of the periods. About 50 fits of so many operations take some hours.
MAX_PERIODS = 1000
MAX_BLOCK_WORK = 5e12
# Kriging holds and inverts a dense areas x areas matrix.
MAX_KRIGING_AREAS = 6_000
# A scan holds 5 bytes for each window, and does about 10^10 windows x periods x replicates a second.
MAX_WINDOWS = 100_000_000
MAX_SCAN_WORK = 4e13
