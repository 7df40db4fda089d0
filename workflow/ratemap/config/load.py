"""Reads a config, with messages that give the file, the line and the key."""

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
from ratemap.options import PLACEHOLDER

KeyPath = tuple[str, ...]
"""The keys and list positions that lead to a value, from the top of the config."""
# Where a key takes several types, pydantic names each in the location of an error.
_TYPE_NAME = re.compile(r"constrained-\w+|(list|dict|literal|function-\w+)?\[.*\]")
_PLAIN_MESSAGES = {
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
    lines: Mapping[KeyPath, int] = field(default_factory=dict)

    def where(self, keys: KeyPath) -> str:
        """Return the file, line and dotted key for a message. An absent key takes the line of its nearest parent."""
        known = next((keys[:n] for n in range(len(keys), 0, -1) if keys[:n] in self.lines), None)
        line = f", line {self.lines[known]}" if known else ""
        return f"{self.name}{line}: {'.'.join(keys)}" if keys else self.name


def _find_lines(node: yaml.Node, keys: KeyPath, lines: dict[KeyPath, int], file: str) -> None:
    """Fill `lines` with the line of each key under a node, and refuse what YAML would silently misread."""
    if len(keys) > 20:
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
        child_keys = (*keys, name)
        line = start.start_mark.line + 1
        if child_keys in lines:
            # YAML would keep the second and say nothing.
            raise InputError(f"{file}, line {line}: '{name}' is also on line {lines[child_keys]}. Keep one of them.")
        lines[child_keys] = line
        if start is not child:
            _find_lines(start, child_keys, lines, file)
        _find_lines(child, child_keys, lines, file)


def read_config_file(path: str) -> ConfigFile:
    """Read a YAML file in any usual encoding. Raise an InputError if it is missing or is not valid YAML."""
    # Text pasted from a web page brings no-break spaces, which look like spaces and are not.
    text = decode(require_file(path).read_bytes(), path)[0].replace("\xa0", " ")
    lines: dict[KeyPath, int] = {}
    try:
        if root := yaml.compose(text, yaml.SafeLoader):
            _find_lines(root, (), lines, path)
        return ConfigFile(path, yaml.safe_load(text), lines)
    except (yaml.YAMLError, ValueError) as error:
        mark = getattr(error, "problem_mark", None)
        location = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(
            f"{location}: not valid YAML ({problem}). Indent with spaces, not tabs, "
            "and put single quotes around text that holds ':', '#' or '\\'."
        ) from None


def _describe(error: ErrorDetails, file: ConfigFile) -> str:
    """Return one of pydantic's errors as a sentence that starts with its file, line and key."""
    keys = tuple(str(part) for part in error["loc"] if not _TYPE_NAME.fullmatch(str(part)))
    if not keys and error["type"] == "model_type":
        return f"{file.name}: expected a config that starts with `studies:`."
    message = _PLAIN_MESSAGES.get(error["type"])
    if message is None:
        message = error["msg"].removeprefix("Value error, ")
        if message.startswith("Input should"):
            value = "empty" if error["input"] is None else repr(error["input"])
            message = f"{message.removeprefix('Input ')} (it is {value})"
    return f"{file.where(keys)}: {message}{'' if message.endswith(('.', '?')) else '.'}"


def _placeholders(content: Any, keys: KeyPath = ()) -> Iterator[KeyPath]:
    """Yield the keys that still have the placeholder that `ratemap init` wrote."""
    if content == PLACEHOLDER:
        yield keys
    elif isinstance(content, dict | list):
        for key, value in content.items() if isinstance(content, dict) else enumerate(content):
            yield from _placeholders(value, (*keys, str(key)))


def validate_config(file: ConfigFile) -> Config:
    """Return the config with its defaults filled in, or raise an InputError that lists all its problems."""
    if unsettled := list(_placeholders(file.content)):
        cure = f"is left open. Replace {PLACEHOLDER} with one of the choices in the comment beside it."
        raise InputError(*(f"{file.where(keys)}: {cure}" for keys in unsettled))
    try:
        return Config.model_validate(file.content)
    except ValidationError as error:
        raise InputError(*(_describe(details, file) for details in error.errors())) from None
