"""The limits of real machines."""

import errno
import fcntl
import os
import resource
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import xarray as xr

import ibm
from tests.support import ROOT, SMALL, small_race

V1 = "4:memory:/slurm/uid_7/job_9/step_0\n2:cpu,cpuacct:/docker/abc\n0::/\n"
V2 = "0::/system.slice/job_9/step_0\n"


@pytest.fixture
def groups(monkeypatch):
    """Put some control groups' files in the place of the machine's own."""
    read_text = Path.read_text

    def install(membership, files):
        contents = {f"/sys/fs/cgroup/{name}": text for name, text in files.items()} | {"/proc/self/cgroup": membership}

        def read(path, *arguments, **options):
            if str(path) in contents:
                return contents[str(path)]
            if str(path).startswith("/sys/fs/cgroup"):
                raise FileNotFoundError(path)
            return read_text(path, *arguments, **options)

        monkeypatch.setattr(Path, "read_text", read)

    return install


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            V1,
            {
                "memory/slurm/uid_7/job_9/step_0/memory.limit_in_bytes": "9223372036854771712\n",
                "memory/slurm/uid_7/job_9/memory.limit_in_bytes": "900000000\n",
                "memory/slurm/uid_7/job_9/memory.stat": "cache 500000000\ntotal_rss 100000000\n",
            },
        ),
        (
            V2,
            {
                "system.slice/job_9/step_0/memory.max": "max\n",
                "system.slice/job_9/memory.max": "900000000\n",
                "system.slice/job_9/memory.stat": "anon 100000000\nfile 500000000\n",
            },
        ),
    ],
    ids=["version 1", "version 2"],
)
def test_a_jobs_memory_limit_is_honoured(groups, membership, files):
    groups(membership, files)
    large = ibm.estimate(small_race(**{"run.replicates": 16}), workers=16)
    assert large["memory_bytes"] < 800e6
    with pytest.raises(ibm.InputError, match="of memory, and 800 MB is free"):
        ibm.simulate(small_race(**{"run.replicates": 10**4, "run.samples": 10**3}))


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        (V1, {"cpu,cpuacct/cpu.cfs_quota_us": "150000\n", "cpu,cpuacct/cpu.cfs_period_us": "100000\n"}, 2),
        (V1, {"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 8),
        (V2, {"system.slice/job_9/cpu.max": "50000 100000\n", "cpu.max": "max 100000\n"}, 1),
    ],
)
def test_a_quota_of_processors_is_honoured(groups, monkeypatch, membership, files, cores):
    groups(membership, files)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)))
    assert ibm.estimate(small_race(**{"run.replicates": 1}))["workers"] == cores


def test_many_workers_under_a_limit_on_addresses(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2_500_000 * 1024,) * 2)

    changes = ["--set", "space.patches=128", "--set", "run.replicates=32"]
    command = [sys.executable, "-m", "ibm", "run", "space_race", *SMALL, *changes, "-o", tmp_path / "a.h5"]
    done = subprocess.run([*command, "--workers", "16"], cwd=ROOT, preexec_fn=limit, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    xr.testing.assert_identical(ibm.open_result(tmp_path / "a.h5"), ibm.simulate(tmp_path / "a.h5"))


@pytest.mark.filterwarnings("ignore:flock not supported")
def test_a_lock_that_outlived_its_run_is_named(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "no flock here")

    monkeypatch.setattr(fcntl, "flock", refuse)
    lock = tmp_path / "a.h5.resume" / "lock"
    lock.parent.mkdir()
    lock.write_text("12345\nanother-node\n")
    with pytest.raises(ibm.InputError, match=f"delete {lock}"):
        ibm.simulate(small_race(), tmp_path / "a.h5")
    lock.unlink()
    assert ibm.simulate(small_race(), tmp_path / "a.h5").attrs["finished"]


@pytest.fixture
def windows(monkeypatch):
    """Its rule: a file that is open can be neither replaced, nor renamed, nor deleted."""

    def guarded(operation):
        def checked(*paths, **options):
            held = {file.path for file in psutil.Process().open_files()}
            if any(os.path.abspath(path) in held for path in paths):
                raise PermissionError(errno.EACCES, "The file is being used by another process")
            return operation(*paths, **options)

        return checked

    for name in "replace", "unlink":
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))


def test_windows_is_left_no_folder(tmp_path, windows):
    ibm.simulate(small_race(), tmp_path / "a.h5")
    assert os.listdir(tmp_path) == ["a.h5"]


def test_windows_refuses_to_replace_an_open_result_before_simulating(tmp_path, windows):
    ibm.simulate(small_race(), tmp_path / "a.h5")
    with (tmp_path / "a.h5").open("rb"), pytest.raises(ibm.InputError, match="cannot be replaced.*Close it"):
        ibm.simulate(small_race(k=2), tmp_path / "a.h5", force=True)
    assert os.listdir(tmp_path) == ["a.h5"]
