"""Reading a config, with messages that give the file, the line and the key."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import yaml
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from ratemap.config.model import Config
from ratemap.errors import InputError
from ratemap.io.files import decode, require_file
from ratemap.options import OPEN

Place = tuple[str, ...]
# Where a key takes several types, pydantic names each in the place of an error.
_TYPE_NAME = re.compile(r"constrained-\w+|(list|dict|literal|function-\w+)?\[.*\]")
_PLAINER = {
    "missing": "this key is required",
    "model_type": "expected keys and values, indented under this key",
    "dict_type": "expected keys and values, indented under this key",
    "list_type": "expected a list, such as [a, b]",
    "too_short": "this cannot be empty",
    "string_too_short": "this cannot be empty",
}


@dataclass(frozen=True)
class ConfigFile:
    """A config as written, and the line of each of its keys."""

    name: str
    content: Any
    lines: Mapping[Place, int] = field(default_factory=dict)

    def where(self, place: Place) -> str:
        known = next((place[:n] for n in range(len(place), 0, -1) if place[:n] in self.lines), None)
        line = f", line {self.lines[known]}" if known else ""
        return f"{self.name}{line}: {'.'.join(place)}" if place else self.name


def _find_lines(node: yaml.Node, place: Place, lines: dict[Place, int], file: str) -> None:
    if len(place) > 20:
        raise InputError(f"{file}, line {node.start_mark.line + 1}: an anchor refers to itself. Remove it.")
    if node.tag.endswith(":int") and re.fullmatch(r"0[0-7]+", node.value):
        # YAML would read the id 01001 as the octal number 513.
        raise InputError(f"{file}, line {node.start_mark.line + 1}: put quotes around '{node.value}'.")
    children = []
    if isinstance(node, yaml.MappingNode):
        children = [(str(key.value), key, value) for key, value in node.value]
    elif isinstance(node, yaml.SequenceNode):
        children = [(str(number), item, item) for number, item in enumerate(node.value)]
    for name, start, child in children:
        here, line = (*place, name), start.start_mark.line + 1
        if here in lines:
            # YAML would keep the second and say nothing.
            raise InputError(f"{file}, line {line}: '{name}' is also on line {lines[here]}. Keep one of them.")
        lines[here] = line
        if start is not child:
            _find_lines(start, here, lines, file)
        _find_lines(child, here, lines, file)


def read_config_file(path: str) -> ConfigFile:
    # Text pasted from a web page brings no-break spaces, which look like spaces and are not.
    text = decode(require_file(path).read_bytes(), path)[0].replace("\xa0", " ")
    lines: dict[Place, int] = {}
    try:
        if root := yaml.compose(text, yaml.SafeLoader):
            _find_lines(root, (), lines, path)
        return ConfigFile(path, yaml.safe_load(text), lines)
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        raise InputError(
            f"{path}{f', line {mark.line + 1}' if mark else ''}: not valid YAML "
            f"({getattr(error, 'problem', None) or str(error).splitlines()[0]}). Indent with spaces, not tabs, "
            "and put single quotes around text that holds ':', '#' or '\\'."
        ) from None


def _describe(error: ErrorDetails, file: ConfigFile) -> str:
    place = tuple(str(part) for part in error["loc"] if not _TYPE_NAME.fullmatch(str(part)))
    if not place and error["type"] == "model_type":
        return f"{file.name}: expected a config that starts with `studies:`."
    message = _PLAINER.get(error["type"])
    if message is None:
        message = error["msg"].removeprefix("Value error, ")
        if message.startswith("Input should"):
            given = "empty" if error["input"] is None else repr(error["input"])
            message = f"{message.removeprefix('Input ')} (it is {given})"
    return f"{file.where(place)}: {message}{'' if message.endswith(('.', '?')) else '.'}"


def _left_open(content: Any, place: Place = ()) -> Iterator[Place]:
    if content == OPEN:
        yield place
    elif isinstance(content, dict | list):
        for key, value in content.items() if isinstance(content, dict) else enumerate(content):
            yield from _left_open(value, (*place, str(key)))


def validate_config(file: ConfigFile) -> Config:
    if places := list(_left_open(file.content)):
        cure = f"is left open. Replace {OPEN} with one of the choices in the comment beside it."
        raise InputError(*(f"{file.where(place)}: {cure}" for place in places))
    try:
        return Config.model_validate(file.content)
    except ValidationError as error:
        raise InputError(*dict.fromkeys(_describe(found, file) for found in error.errors())) from None
