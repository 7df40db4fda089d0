"""The record of what was repaired or noticed in a user's files, and of the problems that stop the run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ratemap.errors import InputError


class Note(NamedTuple):
    """One remark on an input file. It becomes a row of repairs.csv."""

    level: Literal["repair", "note", "warning"]
    file: str
    message: str

    def __str__(self) -> str:
        """Return the note as "level: file: message"."""
        return f"{self.level}: {self.file}: {self.message}"


@dataclass
class Record:
    """A collector of notes and problems, so that one pass over the inputs can report them all."""

    notes: list[Note] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def repair(self, file: str, message: str) -> None:
        """Record that the input was changed as it was read."""
        self._add(Note("repair", file, message))

    def note(self, file: str, message: str) -> None:
        """Record a fact about the input that a reader of the results should know."""
        self._add(Note("note", file, message))

    def warn(self, file: str, message: str) -> None:
        """Record something in the input that may bias the results."""
        self._add(Note("warning", file, message))

    def _add(self, note: Note) -> None:
        """Append a note to the record, unless an identical one is already there."""
        if note not in self.notes:
            self.notes.append(note)

    @contextmanager
    def collect_problems(self) -> Iterator[None]:
        """Catch an InputError from the block and keep its problems, so that later checks can find more."""
        try:
            yield
        except InputError as error:
            self.problems.extend(error.problems)

    @contextmanager
    def isolate_problems(self) -> Iterator["Record"]:
        """Yield a record that shares these notes but starts with no problems, and collect those of the block.

        A reader that calls `stop_on_problems` on it is then not stopped by problems that were found earlier.
        """
        isolated = Record(self.notes)
        with isolated.collect_problems():
            yield isolated
        self.problems.extend(dict.fromkeys(isolated.problems))

    def stop_on_problems(self) -> None:
        """Raise one InputError with all the problems collected so far, if there are any, and forget them."""
        if self.problems:
            error = InputError(*self.problems)
            self.problems = []
            raise error
