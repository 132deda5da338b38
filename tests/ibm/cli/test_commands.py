"""The commands, their JSON and their exit status."""

import io
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import ibm
from ibm.cli import main
from ibm.runs import progress
from tests.support import ROOT, SMALL, model


def test_the_main_job(cli):
    status, out, _ = cli(
        "run", "space_race", "-o", "a.h5", *SMALL, "--set", "theta=.5", "--set", "space.topology=global", "--json"
    )
    ran = json.loads(out)
    assert (status, ran["seed"]) == (0, 1)
    assert json.loads(cli("validate", "a.h5", "--json")[1])["covariance"] == ran["covariance"]
    assert None not in ran["covariance"].values()
    assert json.loads(cli("run", "a.h5", "-o", "b.h5", "--workers", 1, "--json")[1])["events"] == ran["events"]
    assert json.loads(cli("info", "b.h5", "--json")[1])["topology"] == "global"
    assert cli("validate", "a.h5", "--tolerance", 1e-3)[0] == 1
    assert cli("validate", "a.h5", "--tolerance", 1e3)[0] == 0
    assert cli("export", "a.h5")[1].startswith("replicate,time,species,total,density,variance\n0,0,prey,48,3,0\n")


def test_theory_and_stability(cli):
    answers = json.loads(cli("theory", "space_race", "--at", "prey=3,predator=3", "--json")[1])["covariance"]
    assert answers == pytest.approx({"first_order": 0.1351, "linear_noise": 0.0893, "exact": 0.0665}, abs=1e-4)
    (point,) = json.loads(cli("stability", "space_race", "--closure", "exact", "--json")[1])["fixed_points"]
    assert (point["stable"], list(point["densities"])) == (True, ["prey", "predator"])
    assert "Stability is lost at theta_p = 0.2338" in cli("stability", "space_race_2015", "--scan", "theta_p=0:0.6")[1]
    status, out, _ = cli(
        "theory", "movement", "--at", "prey=1:5:3,predator=1,2,theta=0.1,0.3", "--table", "map.csv", "--json"
    )
    assert (status, len(json.loads(out)["points"]), len(Path("map.csv").read_text().splitlines())) == (0, 12, 13)


def test_a_drawn_seed_is_printed_and_a_capped_run_is_incomplete(cli):
    Path("m.toml").write_text("[species.x]\ninitial = 50\nbirth = 9\n[run]\nduration = 9\nmax_population = 99")
    status, out, err = cli("run", "m.toml", "-o", "a.h5", "--json")
    assert (status, json.loads(out)["status"]["capped"]) == (1, 1)
    assert str(json.loads(out)["seed"]) in err


def test_progress_goes_to_standard_error(cli, capsys, monkeypatch):
    monkeypatch.setattr(progress, "LINE_AFTER", 0)
    assert "% done" in cli("run", "space_race", "-o", "a.h5", *SMALL, "--json")[2]
    monkeypatch.setattr(progress, "BAR_AFTER", 0)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    ibm.simulate("a.h5", progress=True)
    assert "Simulating" in capsys.readouterr().err


def test_a_dry_run_writes_nothing(cli):
    status, out, _ = cli("run", "space_race", "-o", "a.h5", *SMALL, "--dry-run", "--json")
    assert (status, list(Path().iterdir())) == (0, [])
    assert json.loads(out)["events"] > 1000


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run space_rac -o a.h5", "did you mean 'space_race'"),
        ("run space_race", "name the result file"),
        ("run", "Missing argument"),
        ("run space_race -o out.csv", "is HDF5.*`spacerace export`"),
        ("run space_race -o a.h5 --set replicates=5", "did you mean run.replicates"),
        ("run space_race -o a.h5 --set prey.birth=5", "did you mean species.prey.birth"),
        ("run space_race -o a.h5 --set thta=1", "--set: unknown parameter 'thta'; did you mean 'theta'"),
        ("run space_race -o a.h5 --set theta", "expected KEY=VALUE"),
        ("run space_race -o a.h5 --workers 0", "workers: must be"),
        ("run space_race -o a.h5 --set 'species.prey.birth=\x1b[31m'", r"\\x1b"),
        ("run . -o a.h5", "cannot be read"),
        ("theory space_race --at pery=3", "did you mean 'prey'"),
        ("theory space_race --at prey=-1", "from 0 up"),
        ("theory space_race --at prey", "expected NAME="),
        ("stability space_race --closure exat", "did you mean 'exact'"),
        ("stability lotka_volterra --closure exact", "every species to move"),
        ("compare space_race --topologies ring", "two or more"),
        ("compare space_race --burn-in 99", "burn-in must be"),
        ("validate nothing.h5", "cannot be read"),
        ("plot nothing.h5 -o a.jpg", "must end in .png"),
        ("fit nothing.csv", "cannot be read"),
        ("example nothing", "unknown example"),
        ("nothing", "No such command"),
    ],
)
def test_bad_input_exits_with_2_and_words(cli, line, words):
    status, out, err = cli(*shlex.split(line))
    assert (status, out, list(Path().iterdir())) == (2, "", [])
    assert re.search(words, err)
    assert "\x1b" not in err


def test_help_imports_no_numba():
    script = (
        "import sys; from ibm.cli import main; main(['--help']); sys.exit(bool({'numba', 'numpy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True).returncode == 0


def test_the_usual_short_options(cli):
    for line in ["-h"], ["run", "-h"]:
        assert cli(*line)[:2] == (0, cli(*line[:-1], "--help")[1])
    assert cli("run", "space_race", "-o", "a.h5", *SMALL, "--seed", 9, "--replicates", 3, "--no-check")[0] == 0
    assert ibm.load("a.h5").run.items() >= {"seed": 9, "replicates": 3}.items()


def test_redirected_output_is_utf_8(cli, monkeypatch):
    ibm.simulate(model({"Łoś": {"initial": 1}}), "a.h5")
    for line, expected in (["export", "a.h5"], "Łoś"), (["example", "space_race"], "Sjödin"):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", redirected := io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
            assert main(line) == 0
        assert expected in redirected.buffer.getvalue().decode("utf-8")
