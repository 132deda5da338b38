"""The commands and programs in the docs run, and print what the docs show."""

import os
import re
import shlex
import shutil
from pathlib import Path

import pytest

from benchmarks.gallery import redraw
from ibm.plots.results import KINDS
from tests.support import ROOT

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/tutorial.md",
        "docs/python.md",
        "docs/tables.md",
        "docs/landscapes.md",
        "docs/gis.md",
        "docs/movement.md",
        "docs/changing-world.md",
        "docs/field-data.md",
        "docs/theory.md",
        "docs/prediction.md",
    ],
)
def test_the_docs_commands_run(cli, page):
    """A `console` block's commands must print the lines shown under them, but for timings. A named block is saved."""
    shutil.copytree(ROOT / "data", "data")
    names, ran = {}, 0
    for language, block in re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        if language == "python":
            exec(block, names)
        elif language in ("toml", "csv") and (name := re.match(r"# (\S+\.(toml|csv))", block)):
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


def test_the_gallery_has_every_kind_and_every_picture():
    page = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    assert not [kind for kind in KINDS[1:] if f"`{kind}`" not in page]
    assert sorted(re.findall(r"\(gallery/(.*?)\)", page)) == sorted(os.listdir(ROOT / "docs" / "gallery"))


@pytest.mark.long
def test_the_gallerys_commands_draw_its_pictures(tmp_path):
    redraw(tmp_path)
    assert sorted(os.listdir(tmp_path)) == sorted(os.listdir(ROOT / "docs" / "gallery"))
