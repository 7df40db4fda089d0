"""The lines of a config, each with what was guessed or what is asked."""

import json
import re
from typing import Any

from ratemap.config.load import OPEN
from ratemap.errors import listing


def _written(value: Any) -> str:
    plain = isinstance(value, str) and re.fullmatch(r"[A-Za-z_][\w./-]{5,}", value)
    return value if plain else json.dumps(value, ensure_ascii=False)


def line(key: str, value: Any, guess: str = "") -> str:
    return f"{key}: {_written(value)}" + (f"  # GUESS: {guess}" if guess else "")


def ask(key: str, question: str) -> str:
    return f"{key}: {OPEN}  # {' '.join(question.split())}"


def choices(values: list[str], most: int = 12) -> str:
    return listing((json.dumps(value, ensure_ascii=False) for value in values), most)


def indented(lines: list[str]) -> list[str]:
    return [f"  {text}" for text in lines]
