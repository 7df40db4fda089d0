"""Claims the working directory for one run, and clears the locks that a crashed run left there."""

import os
import shlex
import socket
import sys
from pathlib import Path
from typing import IO, Any

from ratemap.errors import InputError, unwritable
from ratemap.io.results import atomic_file

_STATE = Path(".snakemake")
# The open lock file stays here. The system releases the lock when this process ends, however it does.
_held_lock: list[IO[str]] = []


def _stamp(file: Path) -> str:
    """Return a line that tells one of Snakemake's lock files from a later one of the same name."""
    return f"{file.name} {file.stat().st_mtime_ns}"


def claim_folder() -> None:
    """Lock the working directory, and delete the Snakemake locks that a dead ratemap run left in it.

    The first line of our lock file names its run. The others are Snakemake's locks for that run, from `track_locks`.

    Raises:
        InputError: If another ratemap run holds the lock, or the folder cannot be written.
    """
    if sys.platform == "win32" or _held_lock:
        return
    import fcntl

    try:
        _STATE.mkdir(exist_ok=True)
        lock = (_STATE / "ratemap.lock").open("a+", encoding="utf-8")
    except OSError as error:
        raise unwritable(Path.cwd(), error) from None
    lock.seek(0)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        with lock:
            raise InputError(
                f"{Path.cwd()}: another run is using this folder ({lock.readline().strip() or 'just starting'}). "
                "Wait for it, stop it, or choose another --directory."
            ) from None
    except OSError:
        # The file system has no locks, so Snakemake's own must do.
        lock.close()
        return
    stale_stamps = lock.read().splitlines()[1:]
    for file in _STATE.glob("locks/*"):
        if _stamp(file) in stale_stamps:
            file.unlink()
    lock.truncate(0)
    print(f"process {os.getpid()} on {socket.gethostname()}", file=lock, flush=True)
    _held_lock.append(lock)


def track_locks(persistence: Any) -> None:
    """Record which of Snakemake's locks are this run's, and have it release only those: it would delete them all."""
    files = [Path(file) for file in getattr(persistence, "_lockfile", {}).values()]
    if not (_held_lock and files):
        return
    print(*map(_stamp, files), sep="\n", file=_held_lock[0], flush=True)

    def release() -> None:
        """Delete the Snakemake lock files that belong to this run."""
        while files:
            files.pop().unlink(missing_ok=True)

    persistence._delete_locks = release


def wrap_unquotable_python() -> None:
    """Point `sys.executable` at a wrapper script if the interpreter's path has a space or another shell character.

    Snakemake puts that path into each job's command without quotes.
    """
    if sys.platform == "win32" or not set(sys.executable) & set(" '\"()&;$`*?[]<>|\\"):
        return
    wrapper = _STATE / "python"
    script = f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n'
    if not wrapper.exists() or wrapper.read_text(encoding="utf-8") != script:
        with atomic_file(wrapper) as partial:
            partial.write_text(script, encoding="utf-8")
            partial.chmod(0o755)
    sys.executable = str(wrapper)
