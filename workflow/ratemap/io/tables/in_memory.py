"""Tables in memory that stand in for files, so that a call from Python goes through the same readers."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import pandas as pd

_IN_MEMORY: ContextVar[tuple[str, pd.DataFrame] | None] = ContextVar("in_memory", default=None)


@contextmanager
def frame_as_file(path: str, frame: pd.DataFrame) -> Iterator[None]:
    """Make the readers return `frame` in place of the file at `path`, within the block."""
    token = _IN_MEMORY.set((path, frame))
    try:
        yield
    finally:
        _IN_MEMORY.reset(token)


def frame_for_path(path: str) -> pd.DataFrame | None:
    """Return a copy of the frame that stands in for this path, or None if there is none."""
    registered = _IN_MEMORY.get()
    return registered[1].copy() if registered and registered[0] == path else None
