"""Whole models on files in the shapes that people download, from the command to the number. All are invented."""

import json
import shutil

import numpy as np
import pytest

import spacerace
from tests.support import ROOT, assert_mean, model


@pytest.fixture(autouse=True)
def inputs(cli):
    shutil.copytree(ROOT / "tests" / "inputs", ".", dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("name", "changes", "counts"),
    [
        ("easting", {"run.times": [0]}, [5, 5]),
        ("missing_code", {"parameters.w.na": -9999}, [32]),
        ("compact_time", {}, [36.375]),
        ("dotted_mdy", {}, [321]),
        ("float_names", {}, [100, 200, 300]),
        ("day_of_year", {}, [10]),
        ("hash_header", {}, [60]),
        ("preamble", {}, [8]),
        ("preamble", {"parameters.w.header": 7}, [8]),
        ("star_gaps", {}, [47]),
        ("month_names", {}, [78]),
        ("unnamed_dates", {}, [60]),
        ("map", {}, [1]),
    ],
)
def test_the_expected_counts(name, changes, counts):
    found = spacerace.predict(spacerace.load(f"{name}.toml", changes))
    assert found["counts"].values[-1, :, 0] == pytest.approx(counts)


@pytest.mark.parametrize(
    ("name", "status", "words"),
    [
        ("missing_code", 0, "give na = -9999"),
        ("extra_column", 2, 'ignore = ["Sequence"]'),
        ("no_header", 2, "no header"),
    ],
)
def test_a_warning_or_refusal_names_its_remedy(cli, name, status, words):
    found, _, errors = cli("run", f"{name}.toml", "-o", "out.h5", "--no-check")
    assert (found, words in errors) == (status, True)


def test_a_design_sweeps_only_its_parameters():
    assert list(spacerace.load("row_numbers.toml").sweep["rows"]) == ["e"]
    assert spacerace.load("extra_column.toml", {"sweep.ignore": ["Sequence"]}).points == 2


def test_a_second_run_loses_as_many_again(cli):
    for name in "continue_first", "continue_second":
        assert cli("run", f"{name}.toml", "-o", f"{name}.h5", "--no-check")[0] == 0
    assert_mean(spacerace.open_result("continue_second.h5")["total"].values.ravel() == 0, 1 - np.exp(-1))


def test_a_control_that_nobody_left(cli):
    found = json.loads(cli("fit", "none_left.csv", "--time", 1, "--json")[1])
    a, b = found["fits"][0]["parameters"].values()
    assert (a["estimate"], b["estimate"]) == (0, pytest.approx(0.02532, abs=1e-5))


def test_a_workbook_without_cell_addresses():
    wet = model({"x": {"immigration": "rain"}}, parameters={"rain": {"table": "no_cell_addresses.xlsx"}})
    assert wet.parameters["rain"]["values"] == [1, 2, 3]
