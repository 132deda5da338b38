"""A real Dask scheduler with two worker processes, all on loopback."""

import os
import signal

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import ibm
from ibm.ensemble import schedule
from ibm.store import on_disk
from tests.changing import everything_at_once
from tests.support import small_race

pytestmark = pytest.mark.slow


@pytest.fixture
def cluster(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path / "dask")}
    with LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options
    ) as local:
        yield local


def test_threads_and_a_cluster_that_loses_a_worker_agree(cluster, tmp_path, monkeypatch):
    study = small_race(
        **{"space.patches": 200, "run.duration": 8, "run.replicates": 15, "sweep": {"theta": [0.1, 0.3]}}
    )
    one = ibm.simulate(study, workers=1)
    xr.testing.assert_identical(ibm.simulate(study, workers=2), one)
    monkeypatch.setattr(schedule, "CHECKPOINT_SECONDS", 0.01)  # So that half-done tasks travel too.
    commit, commits, in_flight = on_disk.FileStore.commit, [], []
    with Client(cluster) as client:
        victim = min(client.run(os.getpid).values())

        def commit_and_kill(store, task):
            commit(store, task)
            commits.append(task.count)
            in_flight.append(sum(key.startswith("run_task") for key in list(cluster.scheduler.tasks)))
            if len(commits) == 2:
                os.kill(victim, signal.SIGKILL)

        monkeypatch.setattr(on_disk.FileStore, "commit", commit_and_kill)
        xr.testing.assert_identical(ibm.simulate(study, tmp_path / "out.h5", scheduler=client), one)
        assert len(commits) > 2
        assert 0 < max(in_flight) <= 8  # Two a thread, and as many that the scheduler has yet to forget.
    xr.testing.assert_identical(ibm.simulate(study, scheduler=cluster.scheduler_address), one)
    changing = everything_at_once(**{"space.patches": 400, "run.duration": 2, "run.replicates": 2})
    xr.testing.assert_identical(ibm.simulate(changing, scheduler=cluster.scheduler_address), ibm.simulate(changing))
    with pytest.raises(ibm.InputError, match="species.prey.emigration is -"):
        ibm.simulate(small_race(k=-1), scheduler=cluster.scheduler_address)


def test_a_scheduler_that_is_gone_is_a_clear_error(tmp_path, monkeypatch):
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=0, **options) as gone:
        address = gone.scheduler_address
    monkeypatch.setattr("ibm.ensemble.cluster.CONNECT_SECONDS", 0.3)
    with pytest.raises(ibm.InputError, match="cannot reach a Dask scheduler"):
        ibm.simulate(small_race(), tmp_path / "out.h5", scheduler=address)
    assert not list(tmp_path.glob("out*"))
