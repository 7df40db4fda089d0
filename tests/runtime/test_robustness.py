"""Killed runs, failing studies, two runs at once, and use from another workflow."""

import os
import signal
import subprocess
import sys

import pytest
import yaml

from ratemap.io.results import read_csv
from running import command, ratemap, snakemake, wait_until
from sample_maps import squares

# While the file `hold` exists, it leaves half a result behind and waits.
USER_SMOOTHERS = """\
import os, pathlib, time
from ratemap.io.results import atomic_file

def slow(values):
    if pathlib.Path("hold").exists():
        with atomic_file("results/one/.work/rates/methods/slow.estimates.parquet") as partial:
            partial.write_text("half")
            pathlib.Path("results/one/.work/rates/methods/slow.fit.parquet").write_text("half")
            pathlib.Path("waiting").write_text(str(os.getpid()))
            time.sleep(120)
    return values

def broken(values):
    return 1 / 0
"""
TABLE = "results/one/rates/estimates.csv"


def study(*methods):
    return {
        "areas": {"path": "map.gpkg", "id": "id"},
        "counts": {"cases": "n", "expected": "e"},
        "rates": {"methods": list(methods)},
    }


def set_up(folder, **studies):
    folder.mkdir(exist_ok=True)
    squares().assign(e=4).to_file(folder / "map.gpkg")
    (folder / "own.py").write_text(USER_SMOOTHERS)
    (folder / "config.yaml").write_text(yaml.safe_dump({"studies": studies}))
    return folder


def is_alive(process):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(process)], capture_output=True, text=True).stdout
    return bool(state.strip()) and "Z" not in state


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = set_up(tmp_path_factory.mktemp("two studies"), one=study("eb", "own:slow"), two=study("own:broken"))
    output = ratemap("run", "config.yaml", TABLE, TABLE.replace("one", "two"), cwd=folder, fails=True)
    return folder, output


def test_a_failing_study_leaves_the_other_to_finish(undisturbed):
    folder, output = undisturbed
    assert "own.py, line 14: method own:broken failed" in output
    assert len(read_csv(folder / TABLE)) == 40
    assert not (folder / TABLE.replace("one", "two")).exists()


def test_a_second_run_is_refused_and_a_killed_one_is_finished_by_the_same_command(undisturbed, tmp_path):
    folder = set_up(tmp_path, one=study("eb", "own:slow"))
    (folder / "hold").touch()
    arguments = [sys.executable, "-m", "ratemap", "run", "config.yaml", TABLE]
    with subprocess.Popen(arguments, cwd=folder, stderr=subprocess.DEVNULL, start_new_session=True) as first:
        try:
            wait_until(lambda: (folder / "waiting").exists())
            assert f"another run is using this folder (process {first.pid}" in snakemake(cwd=folder, fails=True)
        finally:
            os.killpg(first.pid, signal.SIGKILL)
    wait_until(lambda: not is_alive((folder / "waiting").read_text()))
    assert not (folder / TABLE).exists()
    (folder / "hold").unlink()
    command(*arguments, cwd=folder)
    assert (folder / TABLE).read_bytes() == (undisturbed[0] / TABLE).read_bytes()
    assert not list(folder.rglob(".partial*"))


def test_a_job_outside_the_warm_process_gives_the_same_table(undisturbed, tmp_path, monkeypatch):
    monkeypatch.setenv("RATEMAP_WARM_START", "0")
    table = "results/one/geometry/areas.csv"
    ratemap("run", "config.yaml", table, cwd=set_up(tmp_path, one=study("eb")))
    assert (tmp_path / table).read_bytes() == (undisturbed[0] / table).read_bytes()


def test_a_dry_run_and_a_real_one_leave_the_locks_of_another_workflow(tmp_path):
    theirs = set_up(tmp_path, one=study("eb")) / ".snakemake/locks/0.output.lock"
    theirs.parent.mkdir(parents=True)
    theirs.write_text("elsewhere.txt\n")
    for options in (["-n"], []):
        ratemap("run", "config.yaml", "results/one/geometry/areas.csv", *options, cwd=tmp_path)
        assert [path.read_text() for path in theirs.parent.iterdir()] == ["elsewhere.txt\n"]
        assert (tmp_path / "results/one").exists() == (not options)


def test_forked_jobs_do_not_share_numpys_global_random_numbers(tmp_path):
    folder = set_up(tmp_path, one=study("own:noisy", {"method": "own:noisy", "label": "again"}))
    (folder / "own.py").write_text("import numpy as np\n\ndef noisy(values):\n    return np.random.rand(len(values))\n")
    ratemap("run", "config.yaml", TABLE, cwd=folder)
    assert read_csv(folder / TABLE)["risk"].nunique() == 40


def test_local_jobs_are_forked_from_the_warm_process(tmp_path):
    folder = set_up(tmp_path, one=study("own:forked"))
    code = (
        "import sys\n\ndef forked(values):\n    return 0 * values + ('ratemap.runtime.warm.server' in sys.orig_argv)\n"
    )
    (folder / "own.py").write_text(code)
    ratemap("run", "config.yaml", TABLE, cwd=folder)
    assert set(read_csv(folder / TABLE)["risk"]) == {1}
