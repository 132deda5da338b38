"""This code beside an earlier commit's: the same results, reports and figures, and the speed of each.

    python -m benchmarks.against_commit COMMIT [outputs] [speed] [--replicates 4] [--rounds 15]

The outputs stay in out/against_commit/, where `diff -r` shows how they differ.
"""

import argparse
import filecmp
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import TINY_RUN, hardware, output, print_table, timed

ROOT = Path(__file__).parents[1]
PROBE = str(ROOT / "benchmarks" / "probe.py")


def python(code: Path, *arguments: str) -> str:
    """What Python prints, with one version of the code first on its path."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(code)}
        return subprocess.check_output([sys.executable, *arguments], cwd=folder, env=environment, text=True)


def differing_outputs(earlier: Path, replicates: int) -> list[str]:
    folders = [output("against_commit").resolve() / name for name in ("earlier", "now")]
    for code, folder in zip((earlier, ROOT), folders):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        python(code, PROBE, "outputs", str(folder), str(replicates))
    names = {path.relative_to(folder) for folder in folders for path in folder.rglob("*.*")}
    same, changed, missing = filecmp.cmpfiles(folders[0], folders[1], sorted(map(str, names)), shallow=False)
    print(f"{len(same)} of {len(names)} files are the same to the byte.")
    return changed + missing


def compare_speed(earlier: Path, rounds: int) -> None:
    def seconds(code: Path, arguments: list[str]) -> float:
        return timed(lambda: python(code, "-m", "ibm", *arguments), time.perf_counter)[1]

    measures: dict[str, Callable[[Path], float]] = {
        "W256, million events a second": lambda code: float(python(code, PROBE, "speed")) / 1e6,
        "a tiny run with its check, seconds": partial(seconds, arguments=TINY_RUN),
        "--help, seconds": partial(seconds, arguments=["--help"]),
    }
    rows = []
    for name, measure in measures.items():
        measure(earlier), measure(ROOT)  # Fills the caches.
        then, now = np.transpose([(measure(earlier), measure(ROOT)) for _ in range(rounds)])
        rows.append([name, float(np.median(then)), float(np.median(now)), float(np.median(now / then))])
    print_table([hardware(), "earlier", "now", "ratio"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("parts", nargs="*", default=["outputs", "speed"])
    parser.add_argument("--replicates", type=int, default=4, help="of each example; 0 for its own number")
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", options.commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        if "speed" in options.parts:
            compare_speed(Path(folder), options.rounds)
        if "outputs" in options.parts and (differing := differing_outputs(Path(folder), options.replicates)):
            sys.exit(f"These differ: {', '.join(differing)}")


if __name__ == "__main__":
    main()
