"""The error that users see, and the wording that its messages share."""

import difflib
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(Exception):
    """Problems in a user's config or files. Each names the file, the place, the cause and the cure."""

    def __init__(self, *problems: str) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(*self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return f"{len(self.problems)} problems:\n" + "\n".join(f"- {problem}" for problem in self.problems)


@contextmanager
def plain_errors() -> Iterator[None]:
    """End the process on bad input with the message alone."""
    try:
        yield
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(1) from None


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def counted(number: float, singular: str, plural: str | None = None) -> str:
    """'1 area' or '3 areas'."""
    return f"{number:,.10g} {singular if number == 1 else plural or singular + 's'}"


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that the word is most likely a slip for."""
    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word.casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists them."""
    choices = list(choices)
    match = nearest(word, choices)
    return f"Did you mean '{match}'?" if match else f"The choices are: {listing(choices, 25)}."


def unwritable(place: object, error: OSError) -> InputError:
    return InputError(f"{place}: cannot be written ({error.strerror}). Choose another folder.")
