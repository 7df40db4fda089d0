"""The record of what was repaired in a user's files, and of what stops the run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ratemap.errors import InputError


class Note(NamedTuple):
    level: Literal["repair", "note", "warning"]
    file: str
    message: str

    def __str__(self) -> str:
        return f"{self.level}: {self.file}: {self.message}"


@dataclass
class Record:
    """Collects notes and problems, so that one pass can list them all."""

    notes: list[Note] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def repair(self, file: str, message: str) -> None:
        """The input was changed on its way in."""
        self._add(Note("repair", file, message))

    def note(self, file: str, message: str) -> None:
        """A fact about the input that a reader of the results should have."""
        self._add(Note("note", file, message))

    def warn(self, file: str, message: str) -> None:
        """Something that may bias the results."""
        self._add(Note("warning", file, message))

    def _add(self, note: Note) -> None:
        if note not in self.notes:
            self.notes.append(note)

    @contextmanager
    def carrying_on(self) -> Iterator[None]:
        """Keep the problems that the block raises, and go on to look for more."""
        try:
            yield
        except InputError as error:
            self.problems.extend(error.problems)

    @contextmanager
    def apart(self) -> Iterator["Record"]:
        """Like `carrying_on`, with a record for a reader that the problems found so far should not stop."""
        own = Record(self.notes)
        with own.carrying_on():
            yield own
        self.problems.extend(dict.fromkeys(own.problems))

    def stop_on_problems(self) -> None:
        if self.problems:
            problems, self.problems = self.problems, []
            raise InputError(*problems)
