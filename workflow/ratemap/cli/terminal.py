"""What a run shows: its progress, then any failures, the warnings, the headlines and where the reports are."""

import json
import os
import re
import shutil
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import TextIO

from ratemap.errors import pluralise, unwritable

LOG = Path("logs/ratemap.log")
_STEPS = re.compile(r"(\d+) of (\d+) steps \(")
_JOB_PROGRESS = re.compile(r".*: \d+ (of \d+, about|so far, in) ")
_FAILED_JOB_LOG = re.compile(r"\s+log: (.+?)(, .*)? \(check log file.*")
_NOTHING = "Nothing to be done"
_BAR_WIDTH = 24
_MAX_WARNINGS = 20
# Off a terminal, a line is written for each quarter of the jobs, or after so many seconds.
_SILENCE_S = 60


class Watcher:
    """Reads what Snakemake and its jobs say, and shows how far they have come."""

    def __init__(self, screen: TextIO) -> None:
        """Start with no progress and no lines of output, and with `screen` as the stream for the progress bar."""
        self._screen = screen
        self._done = self._total = self._quarters_written = 0
        self._activity = ""
        self._written_at = time.monotonic()
        self.lines: list[str] = []

    def take(self, line: str) -> None:
        """Keep a line of output, and redraw the progress bar if the line reports progress."""
        self.lines.append(line)
        if steps := _STEPS.match(line):
            self._done, self._total = map(int, steps.groups())
            self._activity = ""
        elif total := re.fullmatch(r"total +(\d+)", line):
            self._total = int(total[1])
        elif _JOB_PROGRESS.match(line):
            self._activity = line
        else:
            return
        self._draw()

    def _draw(self) -> None:
        """Redraw the progress bar on a terminal. Elsewhere, print it at each quarter of the jobs or after a silence."""
        fraction = self._done / max(self._total, 1)
        bar = ("#" * int(fraction * _BAR_WIDTH)).ljust(_BAR_WIDTH, "-")
        text = f"[{bar}] {self._done} of {self._total} jobs  {self._activity}".rstrip()
        if self._screen.isatty():
            self._screen.write(f"\r\033[K{text[: shutil.get_terminal_size().columns - 1]}")
        elif int(4 * fraction) > self._quarters_written or time.monotonic() - self._written_at > _SILENCE_S:
            self._screen.write(f"{text}\n")
            self._quarters_written = int(4 * fraction)
            self._written_at = time.monotonic()
        self._screen.flush()

    def finish(self) -> None:
        """End the progress bar's line."""
        if self._screen.isatty() and self._total:
            self._screen.write("\n")
        self._screen.flush()

    @property
    def ran(self) -> bool:
        """Whether Snakemake set out to run jobs. If not, as with --dry-run, its output is what the user asked for."""
        return any(line.startswith(("Select jobs", _NOTHING)) for line in self.lines)


@contextmanager
def watching(folder: Path) -> Iterator[Watcher]:
    """Send this process's standard error, which its jobs inherit, to the log and to a watcher."""
    try:
        (folder / LOG).parent.mkdir(exist_ok=True)
        log = (folder / LOG).open("a", encoding="utf-8", buffering=1)
    except OSError as error:
        raise unwritable(folder, error) from None
    source, sink = os.pipe()
    screen = os.fdopen(os.dup(2), "w", encoding=sys.stderr.encoding, errors="replace")
    watcher = Watcher(screen)

    def read() -> None:
        """Copy each line of the redirected standard error to the log and to the watcher, until the stream closes."""
        with log, open(source, encoding="utf-8", errors="replace") as lines:  # noqa: PTH123
            for line in lines:
                log.write(line)
                watcher.take(line.rstrip())

    reader = threading.Thread(target=read, daemon=True)
    reader.start()
    sys.stderr.flush()
    os.dup2(sink, 2)
    os.close(sink)
    try:
        yield watcher
    finally:
        sys.stderr.flush()
        os.dup2(screen.fileno(), 2)
        # A helper process that outlives the run may still hold the pipe.
        reader.join(2)
        watcher.finish()


def causes(lines: Sequence[str], folder: Path) -> list[str]:
    """Return why a run failed: each InputError with its list of problems, and each crashed job's last log line."""
    messages: list[str] = []
    for previous, line in pairwise(["", *lines]):
        failed = _FAILED_JOB_LOG.fullmatch(line)
        if line.startswith("Error: ") or (line.startswith("- ") and messages[-1:] == [previous]):
            messages.append(line)
        elif failed and (log := folder / failed[1]).is_file():
            logged = log.read_text(encoding="utf-8", errors="replace").strip()
            if logged and not any(message.removeprefix("Error: ") in logged for message in messages):
                messages.append(f"A job failed: {logged.splitlines()[-1]}\n  Its log is {_display_path(log)}")
    # Otherwise Snakemake itself stopped, and its last lines say why.
    return list(dict.fromkeys(messages)) or [line for line in lines if line and not line.startswith("  File ")][-8:]


def _display_path(path: Path) -> Path:
    """Return the path relative to the current folder, if it is inside it."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _warnings(texts: Sequence[str], where: object) -> list[str]:
    """Return a line for each of the first warnings, and one that says `where` any others are."""
    more = [f"{pluralise(len(texts) - _MAX_WARNINGS, 'more warning')}: see {where}"] if texts[_MAX_WARNINGS:] else []
    return [*(f"warning: {text}" for text in texts[:_MAX_WARNINGS]), *more]


def success(watcher: Watcher, folder: Path, studies: Sequence[str], is_complete: bool) -> list[str]:
    """Return the lines to print after a run that succeeded: each study's warnings, headline and report.

    Unless the run was asked for all the results, a report may be of an earlier run, so only its warnings are given.
    """
    is_up_to_date = any(line.startswith(_NOTHING) for line in watcher.lines)
    lines = [f"{_NOTHING}: the results are up to date."] if is_up_to_date else []
    results = _display_path(folder / "results")
    if not is_complete:
        texts = dict.fromkeys(line.removeprefix("warning: ") for line in watcher.lines if line.startswith("warning: "))
        return [*lines, *_warnings(list(texts), _display_path(folder / LOG)), f"The results are in {results}"]
    for name in studies:
        summary = json.loads((results / name / ".work/summary.json").read_text(encoding="utf-8"))
        lines += ["", summary["title"], *_warnings(summary["warnings"], "the report"), summary["headline"]]
        if summary["publish"]:
            lines.append(f"To share: {results / name / 'publish'}")
        lines.append(f"Report: {results / name / 'report.html'}")
    return [*lines, "", f"All studies: {results / 'index.html'}"] if studies[1:] else lines


def failure(watcher: Watcher, folder: Path) -> list[str]:
    """Return the lines to print after a run that failed or was interrupted."""
    if any("on user request" in line for line in watcher.lines):
        return ["Stopped on request. The same command will go on from here."]
    return [*causes(watcher.lines, folder), f"The run stopped. All of its output is in {_display_path(folder / LOG)}"]
