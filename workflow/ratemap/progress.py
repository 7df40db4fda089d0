"""Progress messages for long jobs. Each is a whole line, because several jobs share one terminal."""

import logging
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

logger = logging.getLogger(__name__)
_INTERVAL_S = 5.0
Task = TypeVar("Task")
Result = TypeVar("Result")


class Progress:
    """Logs how many of a task's `total` steps are done, and the time left. `total` is None if it is unknown.

    It logs at most once in five seconds, so that short jobs stay quiet.
    """

    def __init__(self, task: str, total: int | None, clock: Callable[[], float] = time.monotonic) -> None:
        """Start timing a named task of `total` steps, with none done. `total` is None if it is not known."""
        self._task = task
        self._total = total
        self._clock = clock
        self._done = 0
        self._started = self._reported = clock()

    def advance(self, steps: int = 1) -> None:
        """Count some more steps as done, and log a line if one is due."""
        self._done += steps
        now = self._clock()
        if now - self._reported < _INTERVAL_S:
            return
        self._reported = now
        if self._total is None:
            logger.info("%s: %d so far, in %.0f s", self._task, self._done, now - self._started)
        elif self._done < self._total:
            left_s = (now - self._started) * (self._total - self._done) / self._done
            logger.info("%s: %d of %d, about %.0f s left", self._task, self._done, self._total, left_s)


def map_in_threads(work: Callable[[Task], Result], tasks: Iterable[Task], threads: int, name: str) -> list[Result]:
    """Return `work(task)` for each task, in order, and log the progress under `name`.

    With one thread, the work is done in the calling thread.
    """
    tasks = list(tasks)
    progress = Progress(name, len(tasks))
    results = []
    with ThreadPoolExecutor(threads) as pool:
        for result in pool.map(work, tasks) if threads > 1 else map(work, tasks):
            results.append(result)
            progress.advance()
    return results
