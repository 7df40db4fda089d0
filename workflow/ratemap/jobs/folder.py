"""Making the working directory this run's own."""

import os
import shlex
import shutil
import socket
import sys
from pathlib import Path
from typing import IO

from ratemap.errors import InputError, unwritable
from ratemap.io.results import whole_file

_STATE = Path(".snakemake")
# The system releases the lock when this process ends, however it does.
_held: list[IO[str]] = []


def claim_folder() -> None:
    """Refuse to share the folder with a live run, and clear the locks that a killed one left."""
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
                f"{Path.cwd()}: another run is using this folder ({lock.read() or 'just starting'}). Wait for it, stop "
                "it, or choose another --directory."
            ) from None
    except OSError:
        # The file system has no locks, so Snakemake's own must do.
        lock.close()
        return
    lock.truncate(0)
    lock.write(f"process {os.getpid()} on {socket.gethostname()}")
    lock.flush()
    _held.append(lock)
    shutil.rmtree(_STATE / "locks", ignore_errors=True)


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
