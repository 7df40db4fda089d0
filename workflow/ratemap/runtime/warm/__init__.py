"""Starts local jobs from a process that has the libraries loaded.

Most jobs work for a tenth of a second and would import for two. So a server imports once, and forks for each job.
Snakemake still starts `python script.py`, but behind `client.py`, which hands the script over and waits for it.
"""

import atexit
import os
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

_SWITCH = "RATEMAP_WARM_START"
_FEWEST_JOBS = 3
# Otherwise glibc gives the system each figure's freed buffers, and takes them back a page at a time.
_KEPT_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(64 << 20)}


def _stop(server: subprocess.Popen[bytes], folder: Path) -> None:
    """Kill the server, which may still be importing, and remove its socket's folder.

    Once it has imported, it also ends when its standard input closes, as happens if this process is killed.
    """
    server.kill()
    server.communicate()
    shutil.rmtree(folder, ignore_errors=True)


@cache
def start_warm_server() -> Path | None:
    """Start the server, once, and return its socket's path, or None if it is turned off or cannot run here.

    The sooner this is called, the less the first job waits.
    """
    # Forking after imports is safe only on Linux.
    if sys.platform != "linux" or os.environ.get(_SWITCH) == "0":
        return None
    address = Path(tempfile.mkdtemp(prefix="ratemap-")) / "jobs"
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            listener.bind(str(address))
        except OSError:
            shutil.rmtree(address.parent)
            return None
        listener.listen(socket.SOMAXCONN)
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.server", str(listener.fileno())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"} | _KEPT_MEMORY,
            start_new_session=True,
        )
    atexit.register(_stop, server, address.parent)
    return address


def use_warm_server(workflow: Any, shell: Any) -> None:
    """Put the client before each job's command, unless a fork would leave the job's cluster allocation or container."""
    jobs = list(workflow.dag.needrun_jobs())
    is_worthwhile = len(jobs) >= _FEWEST_JOBS or start_warm_server.cache_info().currsize
    can_fork = workflow.local_exec and not any(job.container_img for job in jobs)
    if can_fork and is_worthwhile and (address := start_warm_server()):
        client = shlex.join([sys.executable, "-I", "-S", str(Path(__file__).with_name("client.py")), str(address)])
        shell.prefix(f"exec {client}".replace("{", "{{").replace("}", "}}"))
