"""The commands, their JSON and their exit status."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

import ibm
from ibm import progress
from tests.support import ROOT

SMALL = ["--set", "space.patches=16", "--set", "run.duration=1", "--set", "run.replicates=4", "--set", "run.samples=5"]
MARKS = {".png": b"\x89PNG", ".pdf": b"%PDF", ".svg": b"<?xm", ".gif": b"GIF8"}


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


def assert_drawn(path):
    assert Path(path).read_bytes()[:4] == MARKS[Path(path).suffix]
    if path.endswith(".png"):
        assert len(Image.open(path).getcolors(10**6)) > 50


@pytest.mark.parametrize(
    ("settings", "kinds"),
    [
        ([], "overview.png densities.pdf covariance.svg survival.png correlation.png animation.gif"),
        (["space.topology=grid"], "landscape.png correlation.png"),
        (
            ["space.topology=global", "species.predator.initial=0", "run.record_patches=0", "run.histogram=false"],
            "overview.png",
        ),
        (["species={x={initial=5,birth=9,emigration=1}}", "run.max_population=500"], "overview.png"),
        (["sweep.theta=[0.1,0.2]", 'sweep.space.topology=["ring","line"]'], "overview.png"),
    ],
)
def test_plots(cli, settings, kinds):
    cli("run", "space_race", "-o", "a.h5", "--no-check", *SMALL, *(f"--set={setting}" for setting in settings))
    for name in kinds.split():
        assert cli("plot", "a.h5", "--kind", name.split(".")[0], "-o", name)[0] == 0
        assert_drawn(name)
    assert "--force" in cli("plot", "a.h5", "--kind", name.split(".")[0], "-o", name)[2]


@pytest.mark.parametrize(
    "line",
    [
        "stability enrichment",
        "stability food_chain",
        "stability holling_ii --scan K=100:900:4",
        "stability holling_ii --scan K=100:900:3,m=0.2:0.8:3",
        "theory movement --at prey=1:3:3",
        "theory movement --at theta=0.1,0.2,prey=1:3:3,predator=1:3:3",
    ],
)
def test_plots_of_the_theory(cli, line):
    assert cli(*line.split(), "--plot", "out.png")[0] == 0
    assert_drawn("out.png")


def test_a_single_patch_is_drawn_with_some_height():
    axes = ibm.plot(ibm.simulate(ibm.load("lotka_volterra", {"run.replicates": 1})), kind="patches").axes[0]
    assert axes.collections[0].get_coordinates()[:, 0, 1].tolist() == [-0.5, 0.5]


def test_the_plot_shows_the_results_numbers():
    result = ibm.simulate(ibm.load("figure6"))
    (axes,) = ibm.plot(result, kind="covariance").axes
    curves = {line.get_label(): line.get_ydata() for line in axes.lines}
    assert curves["simulated"] == pytest.approx(result["covariance"][..., 0, 1].mean("replicate").values / 4)
    assert curves["exact for fast movement"][-1] == pytest.approx(ibm.validate(result)["covariance"]["exact"])


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/python.md"])
def test_the_docs_commands_run(cli, page):
    """A `console` block's commands must print the lines shown under them, but for timings. A `toml` block is saved."""
    shutil.copytree(ROOT / "data", "data")
    names, ran = {}, 0
    for language, block in re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        if language == "python":
            exec(block, names)
        elif language == "toml" and (name := re.match(r"# (\S+\.toml)", block)):
            Path(name[1]).write_text(block)
        for line, shown in re.findall(
            r"^\$ spacerace (.*)\n((?:[^$\n].*\n|\n)*)", block * (language == "console"), re.MULTILINE
        ):
            status, out, err = cli(*shlex.split(line))
            assert status == 0, err
            printed = [shape(text) for text in out.splitlines()]
            assert not [text for text in shown.splitlines() if text != "..." and shape(text) not in printed]
        ran += language in ("python", "console")
    assert ran


def shape(line):
    """A line without its digits, which can differ between processors once a last bit sends a path another way."""
    return re.sub(r"[-+]?\d[\d.,]*(e[-+]\d+)?", "0", line).split()
