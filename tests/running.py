"""Running ratemap and Snakemake as a user would."""

import io
import shutil
import subprocess
import sys
import tarfile
import time

import yaml

from sample_maps import ROOT


def command(*arguments, cwd, fails=False):
    done = subprocess.run(
        list(map(str, arguments)), cwd=cwd, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=1200
    )
    output = done.stdout
    assert (done.returncode != 0) == fails, output
    assert "Traceback" not in output, output
    return output


def ratemap(*arguments, **options):
    return command(sys.executable, "-m", "ratemap", *arguments, **options)


def snakemake(*arguments, **options):
    return command(sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", "-c", "2", *arguments, **options)


def write_config(folder, study, name="config.yaml"):
    folder.mkdir(exist_ok=True)
    (folder / name).write_text(yaml.safe_dump({"studies": {"mine": study}}, sort_keys=False))


def modified(folder):
    return {path.relative_to(folder).as_posix(): path.stat().st_mtime_ns for path in folder.rglob("*.*")}


def wait_until(condition):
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


def release_1(folder):
    """Puts its files there, from the project's history."""
    archive = subprocess.check_output(["git", "archive", "79a16b1"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder
