import gc
import os
import subprocess
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from ibm.cli import main
from ibm.ensemble import worker

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Compile both kernels, side by side, before the test processes start, so that they do not each do it."""
    if not hasattr(session.config, "workerinput"):
        with subprocess.Popen([sys.executable, "-c", "from ibm.ensemble import worker; worker._load(True)"]):
            worker._load(False)


def pytest_collection_finish():
    """The libraries' objects are there to stay, and the collector need not visit them again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(params=["auto", "direct"])
def method(request):
    return request.param


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder. Returns its exit status, standard output and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run
