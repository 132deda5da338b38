"""This code beside an earlier commit's: the same results, reports and figures, and the speed of each.

    python -m benchmarks.against_commit COMMIT [outputs] [speed] [--replicates 4] [--rounds 15]

The outputs stay in out/against_commit/, where `diff -r` shows how they differ. Two drawings of one figure can differ in
a few pixels.
"""

import argparse
import filecmp
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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


@contextmanager
def speed_of(code: Path) -> Iterator[Callable[[], float]]:
    """Yield a function that times a short run. A machine's speed wanders, and short turns keep two versions in step."""
    command, environment = [sys.executable, PROBE, "speed"], os.environ | {"PYTHONPATH": str(code)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, text=True) as probe:

        def measure() -> float:
            assert probe.stdin and probe.stdout
            print(file=probe.stdin, flush=True)
            return float(probe.stdout.readline()) / 1e6

        yield measure


def seconds(code: Path, arguments: list[str]) -> float:
    return timed(lambda: python(code, "-m", "ibm", *arguments), time.perf_counter)[1]


def in_turn(earlier: Callable[[], float], now: Callable[[], float], rounds: int) -> list[float]:
    """The median of each, and of their ratios. A first round, which fills the caches, does not count."""
    first, second = np.transpose([(earlier(), now()) for _ in range(1 + rounds)])[:, 1:]
    return [float(np.median(values)) for values in (first, second, second / first)]


def compare_speed(earlier: Path, rounds: int) -> None:
    speeds = []
    for _ in range(rounds):  # Each process has a speed of its own, by a few percent.
        with speed_of(earlier) as then, speed_of(ROOT) as now:
            speeds.append(in_turn(then, now, 10))
    rows = [["W256, million events a second", *np.median(speeds, axis=0).tolist()]]
    for name, arguments in ("a tiny run with its check", TINY_RUN), ("--help", ["--help"]):
        times = in_turn(partial(seconds, earlier, arguments), partial(seconds, ROOT, arguments), rounds)
        rows.append([f"{name}, seconds", *times])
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
