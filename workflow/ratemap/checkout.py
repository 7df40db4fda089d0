"""The paths of the Snakefile, the cluster profiles and the examples."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
# An installed wheel carries them inside the package; in a checkout they are at the top.
ROOT = _PACKAGE / "bundle" if (_PACKAGE / "bundle").is_dir() else _PACKAGE.parents[1]
SNAKEFILE = ROOT / "Snakefile"
PROFILES = ROOT / "workflow/profiles"
EXAMPLES = ROOT / "config.yaml"
