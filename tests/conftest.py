import gc
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from ibm.cli import main
from ibm.ensemble.worker import load_kernel

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Compile before the test processes start, so that they do not each do it."""
    if not hasattr(session.config, "workerinput"):
        load_kernel()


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
