"""A digest of the code that each rule runs, so that a change to the library reruns what it could alter."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

from ratemap.checkout import ROOT

_LIBRARY = Path(__file__).parents[1]
_PACKAGE = str(_LIBRARY / "__init__.py")
_IMPORT = re.compile(r"^\s*from ratemap([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# What a file loads other than by an import.
_LOADED = {
    "config/model.py": "analyses/*/options.py",
    "report/page.py": "analyses/*/findings.py",
    "report/assets.py": "report/templates/**/*.*",
    "smoothers/registry.py": "smoothers/**/*.py",
}


@cache
def _module(name: str) -> Path | None:
    """From what follows `ratemap` in its name."""
    place = _LIBRARY.joinpath(*name.split("."))
    return next(filter(Path.is_file, (place / "__init__.py", place.with_suffix(".py"))), None)


def _imported(text: str) -> Iterator[Path]:
    for module, names in _IMPORT.findall(text):
        if (file := _module(module)) and file.name == "__init__.py":
            yield from filter(None, (_module(f"{module}.{name}") for name in re.findall(r"\w+", names)))
        if file:
            yield file


@cache
def _read(name: str) -> tuple[bytes, set[str]]:
    """A file's digest, and the files that it needs. The package's own imports nothing until it is asked to."""
    file = Path(name)
    content = file.read_bytes()
    needed = list(_imported(content.decode())) if file.suffix == ".py" and name != _PACKAGE else []
    if pattern := _LOADED.get(f"{file.parent.name}/{file.name}"):
        needed += _LIBRARY.glob(pattern)
    return hashlib.sha256(content).digest(), set(map(str, needed))


def files_run_by(script: Path) -> set[str]:
    """With the package's own file, which has its version."""
    found, waiting = set[str](), {str(script), _PACKAGE}
    while waiting:
        found.add(name := waiting.pop())
        waiting |= _read(name)[1] - found
    return found


def add_digests(rules: Iterable[Any]) -> None:
    """As a param of each rule that runs a script of ours."""
    for rule in rules:
        script = ROOT / "workflow/scripts" / Path(str(rule.script)).name
        if rule.script and script.is_file() and "digest" not in dict(rule.params.items()):
            digests = sorted(_read(file)[0] for file in files_run_by(script))
            rule.set_params(digest=hashlib.sha256(b"".join(digests)).hexdigest()[:16])
