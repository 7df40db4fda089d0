import os
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

# Two workers already fill the cores, and BLAS threads that wait for work would only take time from them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# This loads NumPy, so it comes after the limit on its threads.
from running import RELEASES, unpack_release

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


SLOWEST_FILES = (
    "test_docs",
    "test_car_sampled",
    "test_sampled",
    "test_page",
    "test_models",
    "test_results",
    "test_workflow",
)


def pytest_collection_modifyitems(items):
    """The slow files go first, so that the workers finish together."""
    order = {name: rank for rank, name in enumerate(SLOWEST_FILES)}
    items.sort(key=lambda item: order.get(item.path.stem, len(order) + (item.path.parent.name != "workflow")))


@pytest.fixture(scope="session")
def data():
    """The folder of third-party data, which the project may not ship."""
    folder = os.environ.get("RATEMAP_DATA")
    if not folder:
        pytest.skip("RATEMAP_DATA does not name the folder of third-party data")
    return Path(folder)


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session", params=RELEASES)
def release(request, tmp_path_factory):
    """Each earlier release, with its `version` and the `folder` of its files."""
    try:
        folder = unpack_release(request.param, tmp_path_factory.mktemp("release"))
    except subprocess.CalledProcessError:
        pytest.skip(f"this copy lacks the history with release {request.param}")
    return SimpleNamespace(version=request.param, folder=folder)
