"""A program written against release 0.1.0 keeps working. Later releases may add to these records, and no more."""

import contextlib
import json
from pathlib import Path

import pytest

import ibm
from tests.release import survey
from tests.support import small_race


def released(name):
    return json.loads(Path(__file__).with_name(f"{name}.json").read_text())


NAMES, FLAGS, REPORTS = map(released, ("names", "flags", "reports"))


@pytest.fixture(scope="module")
def names():
    return survey.names()


@pytest.mark.parametrize("name", NAMES)
def test_every_name_takes_its_arguments(name, names):
    then, now = NAMES[name], names[name]
    assert now.get("type") == then.get("type")
    assert set(now.get("bases", [])) >= set(then.get("bases", []))
    old, new = then.get("arguments", []), now.get("arguments", [])
    positional = [argument for argument in old if argument[1] == "POSITIONAL_OR_KEYWORD"]
    assert new[: len(positional)] == positional
    assert [argument for argument in old if argument not in new] == []
    assert [argument for argument in new if argument not in old and argument[2] is None] == []


@pytest.mark.parametrize("command", FLAGS)
def test_every_command_takes_its_flags(command):
    now = survey.flags()[command]
    assert {flag: now.get(flag) for flag in FLAGS[command]} == FLAGS[command]
    assert [flag for flag in now if flag not in FLAGS[command] and now[flag]["required"]] == []


@pytest.mark.slow
def test_every_report_keeps_its_keys(tmp_path):
    with contextlib.chdir(tmp_path):
        now = survey.reports()
    lost = {name: [key for key in keys if key not in now[name]] for name, keys in REPORTS.items()}
    assert {name: keys for name, keys in lost.items() if keys} == {}


def test_a_models_run_can_be_edited_in_place():
    race = small_race()
    race.run["replicates"] = 3
    assert ibm.simulate(race).sizes["replicate"] == 3
