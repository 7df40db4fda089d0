"""The error that users see, and the wording that its messages share."""

import difflib
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(Exception):
    """Problems in a user's config or files. Each names the file, the place, the cause and the cure."""

    def __init__(self, *problems: str) -> None:
        """Store the messages of the problems in order, without repeats."""
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__(*self.problems)

    def __str__(self) -> str:
        """Return the only problem's message, or the number of problems and a bulleted list of them."""
        if len(self.problems) == 1:
            return self.problems[0]
        return f"{len(self.problems)} problems:\n" + "\n".join(f"- {problem}" for problem in self.problems)


@contextmanager
def plain_errors() -> Iterator[None]:
    """End the process on an InputError with its message alone, and no traceback."""
    try:
        yield
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise SystemExit(1) from None


def listing(items: Iterable[object], most: int = 8) -> str:
    """Return the first `most` items, separated by commas, and say how many more there are."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more


def pluralise(number: float, singular: str, plural: str | None = None) -> str:
    """Return a number with its noun, such as '1 area' or '3 areas'. The plural adds an s unless it is given."""
    return f"{number:,.10g} {singular if number == 1 else plural or singular + 's'}"


def closest_match(word: str, choices: Iterable[str]) -> str | None:
    """Return the choice of which the word is most likely a misspelling, ignoring case, or None if none is close."""
    folded = {choice.casefold(): choice for choice in choices}
    matches = difflib.get_close_matches(word.casefold(), folded, n=1)
    return folded[matches[0]] if matches else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the choice closest to a misspelt word, or else lists the choices."""
    choices = list(choices)
    match = closest_match(word, choices)
    return f"Did you mean '{match}'?" if match else f"The choices are: {listing(choices, 25)}."


def unwritable(folder: object, error: OSError) -> InputError:
    """Return the error for a folder that cannot be written, with the system's reason."""
    return InputError(f"{folder}: cannot be written ({error.strerror}). Choose another folder.")
