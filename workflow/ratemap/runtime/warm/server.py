"""The warm server: a process that imports the libraries once, and forks for each job."""

import faulthandler
import gc
import importlib
import logging
import marshal
import os
import runpy
import select
import shutil
import signal
import socket
import sys
import threading
import traceback
from pathlib import Path

import numpy as np

from ratemap.analyses import ANALYSES

_PRELOADED = (
    "snakemake.iocontainers",
    "snakemake.logging",
    "pyarrow.dataset",
    "pyarrow.parquet",
    "matplotlib.backends.backend_agg",
    "matplotlib.backends.backend_pdf",
    "ratemap.runtime.check",
    "ratemap.runtime.job",
    "ratemap.runtime.reporting",
    "ratemap.runtime.setting",
    "ratemap.report.assets",
    "ratemap.report.page",
    "ratemap._jit.dispatchers",
    "seaborn",
    "PIL.PngImagePlugin",
    "PIL.WebPImagePlugin",
    "pyogrio",
    "ratemap.families.dispatch",
    "ratemap.smoothers.car.models",
    *(f"ratemap.analyses.{name}.{module}" for name in ANALYSES for module in ("checks", "findings")),
)


def _run_script(path: str) -> int:
    """Run a script as `python` would, and return 0 if it succeeded and 1 if not."""
    sys.argv = [path]
    try:
        runpy.run_path(path, run_name="__main__")
    except SystemExit as stop:
        return int(bool(stop.code))
    except BaseException:
        traceback.print_exc()
        return 1
    return 0


def _end_with(client: socket.socket, snakemake: int) -> None:
    """End this fork when its client goes, which is how Snakemake stops a job, or when Snakemake's pipe closes."""
    try:
        select.select([client.fileno(), snakemake], [], [])
    finally:
        os._exit(1)


def _serve(client: socket.socket) -> None:
    """Run one job in a fork, with the client's streams, folder and environment, and send back its status."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    snakemake = os.dup(0)
    for number, descriptor in enumerate([os.open(os.devnull, os.O_RDONLY), *socket.recv_fds(client, 1, 2)[1]]):
        os.dup2(descriptor, number)
        os.close(descriptor)
    client.sendall(b".")
    with client.makefile("rb") as requests:
        script, folder, environment = marshal.load(requests)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    faulthandler.enable()
    # A fork has its parent's global random state, which a user's smoother may draw from.
    np.random.seed()
    threading.Thread(target=_end_with, args=[client, snakemake], daemon=True).start()
    status = _run_script(script)
    logging.shutdown()
    sys.stdout.flush()
    sys.stderr.flush()
    client.sendall(bytes([status]))


def _prepare() -> None:
    """Import the libraries and preload the compiler, thread pools and templates, so that forked jobs inherit them."""
    gc.disable()
    modules = {name: importlib.import_module(name) for name in _PRELOADED}
    modules["ratemap._jit.dispatchers"].preload_compiler()
    modules["ratemap.runtime.job"].thread_pools()
    templates = modules["ratemap.report.assets"].TEMPLATES
    for name in templates.list_templates("html"):
        templates.get_template(name)
    gc.freeze()
    # Compiling and drawing make many objects that last.
    gc.set_threshold(50_000)
    gc.enable()


def main(listener: socket.socket) -> None:
    """Import the libraries, then fork for each client that connects, until standard input closes."""
    _prepare()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while sys.stdin not in select.select([listener, sys.stdin], [], [])[0]:
        with listener.accept()[0] as client:
            if os.fork() == 0:
                try:
                    listener.close()
                    _serve(client)
                finally:
                    os._exit(0)


if __name__ == "__main__":
    with socket.socket(fileno=int(sys.argv[1])) as inherited:
        try:
            main(inherited)
        finally:
            shutil.rmtree(Path(inherited.getsockname()).parent)
