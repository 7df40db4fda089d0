"""The frame around every rule's script."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import pyarrow
from threadpoolctl import ThreadpoolController

from ratemap.errors import plain_errors
from ratemap.io.record import Record
from ratemap.io.results import write_notes

logger = logging.getLogger("ratemap")


@cache
def thread_pools() -> ThreadpoolController:
    """Return the controller of the loaded libraries' thread pools. The warm server finds them once for all its jobs."""
    return ThreadpoolController()


@contextmanager
def job(snakemake: Any) -> Iterator[Record]:
    """Run a script's body with logging, limits on threads, and plain messages for bad input.

    It yields a record for notes on the inputs, which goes to the rule's output `notes` if it has one. Any problem left
    in the record fails the job.
    """
    to_file = logging.FileHandler(snakemake.log[0], "w", encoding="utf-8")
    to_file.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    to_terminal = logging.StreamHandler(sys.stderr)
    to_terminal.addFilter(lambda entry: entry.name == "ratemap.progress")
    logger.handlers = [to_file, to_terminal]
    logger.propagate = False
    logger.setLevel(logging.INFO)
    logger.info("%s %s", snakemake.rule, dict(snakemake.wildcards.items()))
    pyarrow.set_cpu_count(snakemake.threads)
    started = time.monotonic()
    record = Record()
    # BLAS rounds differently on different numbers of threads, so the library threads over replicates itself.
    with plain_errors(), thread_pools().limit(limits=1):
        try:
            yield record
            record.stop_on_problems()
        except Exception:
            logger.exception("failed")
            raise
    for note in record.notes:
        logger.info("%s", note)
    if notes := snakemake.output.get("notes"):
        write_notes(record.notes, notes)
    logger.info("finished in %.1f s", time.monotonic() - started)
