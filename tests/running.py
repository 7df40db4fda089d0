"""Runs ratemap and Snakemake as a user would."""

import io
import shutil
import subprocess
import sys
import tarfile
import time

import yaml

from sample_maps import ROOT

RELEASES = {"0.1.0": "79a16b1", "0.2.0": "6bc6133"}
"""The commit of each earlier release, by version."""


def command(*arguments, cwd, fails=False):
    """Run a program and return its output. It must succeed, or fail if `fails`, and never print a traceback."""
    done = subprocess.run(
        list(map(str, arguments)), cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=1200
    )
    output = done.stdout
    assert (done.returncode != 0) == fails, output
    assert "Traceback" not in output, output
    return output


def ratemap(*arguments, **options):
    """Run the `ratemap` command, as `command` does."""
    return command(sys.executable, "-m", "ratemap", *arguments, **options)


def snakemake(*arguments, **options):
    """Run Snakemake on the checkout's Snakefile with two cores, as `command` does."""
    return command(sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "-c", "2", *arguments, **options)


def write_config(folder, study, name="config.yaml"):
    """Write a config of one study, named `mine`."""
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(yaml.safe_dump({"studies": {"mine": study}}, sort_keys=False))


def modified(folder):
    """Return the modification time of each file under a folder, by its relative path."""
    return {path.relative_to(folder).as_posix(): path.stat().st_mtime_ns for path in folder.rglob("*.*")}


def wait_until(condition):
    """Wait for up to two minutes until a function returns true."""
    for _ in range(1200):
        if condition():
            return
        time.sleep(0.1)
    raise TimeoutError


def copy_workflow(folder):
    """Copy the Snakefile, the rules and the library into a folder, for a test that edits them, and return it."""
    for name in ("workflow", "envs"):
        shutil.copytree(ROOT / name, folder / name)
    shutil.copy(ROOT / "Snakefile", folder)
    return folder


def unpack_release(version, folder):
    """Put a release's files in a folder, from the project's history, and return the folder."""
    archive = subprocess.check_output(["git", "archive", RELEASES[version]], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def release_1(folder):
    """Put the files of release 0.1.0 in a folder, as the baseline of a benchmark, and return the folder."""
    return unpack_release("0.1.0", folder)
