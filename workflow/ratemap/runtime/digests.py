"""Digests of the code that each job runs, so that a change to the library reruns only what it could alter.

A script's code is found by following its imports, including those inside functions. A module that loads others by name,
or reads files from its package, counts as running everything under its folder. Regular expressions read the source,
because parsing the whole library would add about a second to every run.
"""

import hashlib
import re
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

from ratemap.analyses import ANALYSES

_LIBRARY = Path(__file__).parents[1]
_STRING = r"QQQ(?:[^Q\\]++|\\.|Q(?!QQ))*+QQQ|Q(?:[^Q\\]++|\\.)*+Q"
_COMMENT_OR_STRING = re.compile("(#[^\n]*|{}|{})".format(*(_STRING.replace("Q", quote) for quote in "\"'")), re.DOTALL)
_LINE_START = re.compile(r"(?<!\\)\n *\Z")
# These start with a newline, which is several times faster to search for than `^`.
_TYPE_CHECKING_BLOCK = re.compile(r"\nif TYPE_CHECKING:(\n .*)+")
_IMPORT = re.compile(r"\n *(?:from|import) ratemap\b([\w.]*)(?: import (\([^)]*\)|.*))?")
_LOADS_BY_NAME = re.compile(r"\n *(from|import) (importlib|pkgutil)\b(?!.*metadata)")
_READS_DOCSTRINGS = ("__doc__", "getdoc", "json_schema(")


class _Source(NamedTuple):
    """What the digests need to know of one file."""

    code: bytes
    """A hash of its name and content, without any comments and docstrings."""
    whole: bytes
    """A hash of its name and all its content."""
    dependencies: set[Path]
    reads_docstrings: bool


def without_commentary(source: str) -> str:
    """Return Python source without its comments, docstrings, blank lines and trailing spaces.

    A docstring is any string that is a statement by itself. Inside the other strings, each newline becomes a null
    character, so that their lines are neither trimmed nor taken for code.
    """
    # Code and matches alternate.
    parts = _COMMENT_OR_STRING.split(f"\n{source}\n")
    open_brackets = 0
    for index in range(1, len(parts), 2):
        before, text, after = parts[index - 1 : index + 2]
        open_brackets += sum(map(before.count, "([{")) - sum(map(before.count, ")]}"))
        is_docstring = not open_brackets and after.startswith("\n") and _LINE_START.search(before)
        parts[index] = "" if is_docstring or text.startswith("#") else text.replace("\n", "\0")
    return "\n".join(filter(None, map(str.rstrip, "".join(parts).split("\n"))))


@cache
def _module_files(module: str) -> list[Path]:
    """Return the files that importing a module runs, given what follows `ratemap` in its name."""
    path = _LIBRARY.joinpath(*module.split("."))
    parents = _module_files(module.rpartition(".")[0]) if module else []
    return [*parents, *filter(Path.is_file, (path / "__init__.py", path.with_suffix(".py")))]


def _dependencies(file: Path, code: str) -> Iterator[Path]:
    """Yield the library's files that a module imports or could load by name."""
    for module, names in _IMPORT.findall(_TYPE_CHECKING_BLOCK.sub("", code)):
        yield from (files := _module_files(module))
        if files[-1].name == "__init__.py":
            for name in re.findall(r"\w+", names):
                yield from _module_files(f"{module}.{name}")
    # The top package loads only the public functions by name, and no job calls those.
    if _LOADS_BY_NAME.search(code) and file != _LIBRARY / "__init__.py":
        yield from (path for path in file.parent.rglob("[!.]*") if "__pycache__" not in path.parts and path.is_file())


@cache
def _read(file: Path) -> _Source:
    """Return a file's hashes without and with its commentary, its dependencies, and whether it reads docstrings."""
    content = file.read_bytes()
    whole = hashlib.sha256(file.name.encode() + content).digest()
    if file.suffix != ".py":
        return _Source(whole, whole, set(), False)
    code = "\n" + without_commentary(content.decode().replace("\r\n", "\n"))
    digest = hashlib.sha256(f"{file.name}{code}".encode()).digest()
    return _Source(digest, whole, set(_dependencies(file, code)), any(word in code for word in _READS_DOCSTRINGS))


def files_run_by(script: Path, analyses: Collection[str] = ANALYSES) -> set[Path]:
    """Return the script and every file of the library that it could run, in a study that has these analyses."""
    loader = _LIBRARY / "analyses/loader.py"
    absent = set(ANALYSES) - set(analyses)
    files = set[Path]()
    pending = {script}
    while pending:
        files.add(file := pending.pop())
        needed = _read(file).dependencies - files
        if file == loader:
            needed = {path for path in needed if path.relative_to(loader.parent).parts[0] not in absent}
        pending |= needed
    return files


@cache
def code_digest(script: Path, analyses: tuple[str, ...] = ANALYSES) -> str:
    """Return a hash of a script and all the library code that it could run for these analyses.

    Comments and docstrings count only if some of that code reads docstrings.
    """
    sources = [_read(file) for file in files_run_by(script, analyses)]
    reads_docstrings = any(source.reads_docstrings for source in sources)
    hashes = sorted(source.whole if reads_docstrings else source.code for source in sources)
    return hashlib.sha256(b"".join(hashes)).hexdigest()[:16]
