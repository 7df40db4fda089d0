"""Making the working directory this run's own."""

import os
import shlex
import socket
import sys
from pathlib import Path
from typing import IO, Any

from ratemap.errors import InputError, unwritable
from ratemap.io.results import whole_file

_STATE = Path(".snakemake")
# The system releases the lock when this process ends, however it does.
_held: list[IO[str]] = []


def _stamp(file: Path) -> str:
    return f"{file.name} {file.stat().st_mtime_ns}"


def claim_folder() -> None:
    """Refuse to share the folder with a live run of ours, and clear the locks that a dead one left.

    Our lock's first line names its run. The others are Snakemake's locks for that run, from `own_locks`.
    """
    if sys.platform == "win32" or _held:
        return
    import fcntl

    try:
        _STATE.mkdir(exist_ok=True)
        lock = (_STATE / "ratemap.lock").open("a+", encoding="utf-8")
    except OSError as error:
        raise unwritable(Path.cwd(), error) from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        with lock:
            lock.seek(0)
            raise InputError(
                f"{Path.cwd()}: another run is using this folder ({lock.readline().strip() or 'just starting'}). "
                "Wait for it, stop it, or choose another --directory."
            ) from None
    except OSError:
        # The file system has no locks, so Snakemake's own must do.
        lock.close()
        return
    lock.seek(0)
    of_the_dead = lock.read().splitlines()[1:]
    for file in _STATE.glob("locks/*"):
        if _stamp(file) in of_the_dead:
            file.unlink()
    lock.truncate(0)
    print(f"process {os.getpid()} on {socket.gethostname()}", file=lock, flush=True)
    _held.append(lock)


def own_locks(persistence: Any) -> None:
    """Record which of Snakemake's locks are this run's, and have it release only those: it would delete them all."""
    files = [Path(file) for file in getattr(persistence, "_lockfile", {}).values()]
    if not (_held and files):
        return
    print(*map(_stamp, files), sep="\n", file=_held[0], flush=True)

    def release() -> None:
        while files:
            files.pop().unlink(missing_ok=True)

    persistence._delete_locks = release


def give_python_a_plain_path() -> None:
    """Snakemake puts the interpreter's path into each job's command unquoted, which a space in it would break."""
    if sys.platform == "win32" or not set(sys.executable) & set(" '\"()&;$`*?[]<>|\\"):
        return
    plain, script = _STATE / "python", f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n'
    if not plain.exists() or plain.read_text(encoding="utf-8") != script:
        with whole_file(plain) as partial:
            partial.write_text(script, encoding="utf-8")
            partial.chmod(0o755)
    sys.executable = str(plain)
