import os

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side, so each keeps to one thread.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile("thorough", settings.get_profile("quick"), max_examples=3000)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _pages_without_pictures(request, monkeypatch):
    """Drawing takes about a second for each page, so only tests marked `draws` wait for it."""
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr("nfpipe.report.document._image_url", lambda panel, style: "data:,")


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "export").mkdir()
    return tmp_path / "export"
