"""Lines of YAML for a guessed config, each with the reason for a guess or with a question."""

import json
import re
from typing import Any

from ratemap.errors import listing
from ratemap.options import PLACEHOLDER


def line(key: str, value: Any, reason: str = "") -> str:
    """Return a line of YAML that sets a config key. If a reason is given, a comment marks the value as a guess."""
    # Shorter words are quoted, since YAML reads some of them, such as "no" and "false", as something else.
    is_plain = isinstance(value, str) and re.fullmatch(r"[A-Za-z_][\w./-]{5,}", value)
    return f"{key}: {value if is_plain else quoted(value)}" + (f"  # GUESS: {reason}" if reason else "")


def ask(key: str, question: str) -> str:
    """Return a line of YAML that leaves a config key for the user to fill in, with a question."""
    return f"{key}: {PLACEHOLDER}  # {' '.join(question.split())}"


def quoted(value: Any) -> str:
    """Return a value as JSON, which is also YAML."""
    return json.dumps(value, ensure_ascii=False)


def choices(values: list[str], most: int = 12) -> str:
    """Return the first few values, quoted so that the user can copy one into the config."""
    return listing(map(quoted, values), most)


def indented(lines: list[str]) -> list[str]:
    """Return the lines of YAML indented by one more level."""
    return [f"  {text}" for text in lines]
