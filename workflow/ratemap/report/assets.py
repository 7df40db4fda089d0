"""The pages' templates, and the styles and scripts that they embed."""

import re
from collections.abc import Mapping, Sequence
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

# Each module comes after those that it imports.
_MODULES = ("study", "map", "charts", "card", "table", "downloads", "main")


def embed_files(*names: str) -> Markup:
    """Return the joined text of files in the templates folder, marked as safe to embed without escaping."""
    return Markup("\n".join((files(__package__) / "templates" / name).read_text(encoding="utf-8") for name in names))


def explorer_script() -> Markup:
    """Return the explorer's JavaScript modules as one script, since a page opened from a disk cannot import any."""
    joined = str(embed_files(*(f"scripts/{name}.js" for name in _MODULES)))
    return Markup(re.sub(r"^import [^;]*;\n|^export ", "", joined, flags=re.MULTILINE))


TEMPLATES = Environment(
    loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
)
TEMPLATES.globals.update(embed_files=embed_files, explorer_script=explorer_script)


def render_index(studies: Sequence[Mapping[str, Any]]) -> str:
    """Return the HTML of the index of studies. Each study is its report's summary, with its `name` and `analyses`."""
    return TEMPLATES.get_template("index.html").render(studies=studies)
