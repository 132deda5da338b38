"""Events per CPU second: ours beside the peers' and the yardstick's, on one worker.

    python -m benchmarks.speed [--rounds 3] [--limit 60] [--no-peers]

Everything is timed in turn, round after round. A ratio is the median of the ratios within each round.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit

import spacerace
from benchmarks import cliffs, peers, workloads
from benchmarks.common import TINY_RUN, hardware, panels, print_table, save, timed

Rates = dict[str, list[float]]  # Each contender's speed in each round.
YARDSTICK = Path(__file__).with_name("yardstick.py")
DIRECT, FLOOR = "spacerace, direct", "one random draw"


def speed(model: spacerace.Model, workers: int = 1, to_file: bool = False, **clock: Any) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "out.h5" if to_file else None
        events, seconds = timed(
            lambda: int(spacerace.simulate(model, path, workers=workers, progress=False)["events"].sum()), **clock
        )
    return events / seconds


def built_and_run(sections: dict[str, Any]) -> float:
    return np.divide(*timed(lambda: cliffs.events_of(spacerace.Model(**sections).with_seed(1))))


def direct(model: spacerace.Model, share: float = 1) -> spacerace.Model:
    """The direct method, on a share of the work."""
    if model.run["replicates"] > 1:
        return model.set({"run.method": "direct", "run.replicates": max(1, round(share * model.run["replicates"]))})
    return model.set({"run.method": "direct", "run.duration": share * model.run["duration"]})


@njit
def _draws(count: int) -> Any:
    """SFC64 with its state in registers: the least that any exact method pays for an event."""
    a = b = c = counter = total = np.uint64(count)
    for _ in range(count):
        word, counter = a + b + counter, counter + np.uint64(1)
        a, b, c = (
            b ^ (b >> np.uint64(11)),
            c + (c << np.uint64(3)),
            ((c << np.uint64(24)) | (c >> np.uint64(40))) + word,
        )
        total ^= word
    return total


def yardstick(script: Path, model: spacerace.Model) -> float:
    options = ["--patches", str(model.landscape.patches)]
    if not model.rates.vital:
        options.append("--movement-only")
    return json.loads(subprocess.check_output([sys.executable, script, *options]))["events_per_second"]


def peer_case(case: str, peer: str) -> tuple[peers.Network, spacerace.Model]:
    """The same process for a peer and for us. COPASI is slow to start each run, so it gets longer ones."""
    if case == "one patch":
        return peers.ONE_PATCH, workloads.ONE_PATCH
    model = workloads.SIZES[case]
    duration = {"W15": 500, "W256": 20 if peer.startswith("COPASI") else 1, "W4096": 0.02}[case]
    network = peers.ring(model.landscape.patches, model.parameters.get("k", 1), bool(model.rates.vital), duration)
    return network, model.set({"run.duration": duration, "run.replicates": 200, "run.record_patches": 0})


def agreement(counts: Any, ours: Any) -> list[Any]:
    """A peer's C over the second half of its runs, ours, and their difference in standard errors."""
    half = counts.shape[1] // 2
    if counts.shape[2] == 1:  # One patch has no C, so compare the final count.
        theirs, mine = counts[:, -1, 0], ours["total"].values[:, -1, 0]
    else:
        prey, predator = np.split(counts[:, half:], 2, axis=2)
        theirs = ((prey * predator).mean(2) / (prey.mean(2) * predator.mean(2)) - 1).mean(1)
        densities = ours["total"].values[:, half:] / prey.shape[2]
        mine = np.nanmean(ours["covariance"].values[:, half:, 0, 1] / densities.prod(2), 1)
    error = mine.std(ddof=1) * np.sqrt(1 / len(theirs) + 1 / len(mine))
    return [f"{theirs.mean():.4g}", f"{mine.mean():.4g}", float((theirs.mean() - mine.mean()) / error)]


def contest(
    case: str, model: spacerace.Model, names: list[str], options: argparse.Namespace
) -> tuple[Rates, list[list[Any]]]:
    """Time everyone on one model. Also returns a row for each peer: its set-up, and whether it agrees with us."""
    rates: Rates = defaultdict(list)
    with ExitStack() as stack:
        rivals, ours, counts = {}, {}, defaultdict(list)
        for name in names:
            network, same = peer_case(case, name)
            rivals[name], ours[name] = (
                peers.Peer(name, network, options.limit),
                spacerace.simulate(same, progress=False),
            )
            stack.callback(rivals[name].close)
        for _ in range(options.rounds):
            if case in workloads.SIZES:
                rates["yardstick"].append(yardstick(options.yardstick, model))
            rates["spacerace"].append(speed(model))
            rates[DIRECT].append(speed(direct(model, 0.1)))
            rates[FLOOR].append(1e8 / timed(lambda: _draws(10**8))[1])
            for name, rival in rivals.items():
                if answer := rival.run():
                    counts[name].append(answer[0])
                    rates[name].append(float(ours[name]["events"].mean()) / answer[1])
    rows = [
        [case, name, rival.trouble, "", "", ""]
        if rival.trouble
        else [case, name, rival.setup_seconds, *agreement(np.concatenate(counts[name]), ours[name])]
        for name, rival in rivals.items()
    ]
    return {name: values for name, values in rates.items() if len(values) == options.rounds}, rows


def ratio(a: list[float], b: list[float] | None) -> float | str:
    return float(np.median(np.divide(a, b))) if b else ""


def against_peers(options: argparse.Namespace) -> None:
    cases = {"one patch": workloads.ONE_PATCH} | workloads.SIZES
    results, checks = {}, []
    for case, model in cases.items():
        print(f"Timing {case}", file=sys.stderr)
        results[case], rows = contest(
            case, model, list(peers.PEERS) if options.peers and case != "W1M" else [], options
        )
        checks += rows
    names = list(dict.fromkeys(name for rates in results.values() for name in rates))
    table = [
        [name, *(float(np.median(r[name])) / 1e6 if name in r else "" for r in results.values())] for name in names
    ]
    fastest = [
        max((r[name] for name in peers.PEERS if name in r), key=np.median, default=None) for r in results.values()
    ]
    table.append(["spacerace / yardstick", *(ratio(r["spacerace"], r.get("yardstick")) for r in results.values())])
    table.append(
        ["spacerace / fastest peer", *(ratio(r["spacerace"], best) for r, best in zip(results.values(), fastest))]
    )
    print_table(["million events a second", *results], table)
    if checks:
        print_table(["model", "peer", "set-up, s", "its C", "our C", "difference, standard errors"], checks)
    figure, axes = panels(1, 1, 7, 4)
    for name in names:
        points = [
            (cases[case].landscape.patches, np.median(results[case][name]))
            for case in workloads.SIZES
            if name in results[case]
        ]
        axes.loglog(
            *np.transpose(points),
            "o:" if name == FLOOR else "o-",
            lw=2.5 if name == "spacerace" else 1,
            ms=4,
            label=name,
        )
    axes.set(xlabel="patches", ylabel="events per CPU second", title=hardware())
    figure.legend(loc="outside right upper")
    save(figure, "speed")
    if any(abs(row[-1] or 0) > 4 for row in checks):
        sys.exit("A peer disagrees with us.")


def against_ourselves(rounds: int, script: Path) -> None:
    def pair(name: str, baseline: str, first: Any, second: Any) -> list[Any]:
        a, b = zip(*((first(), second()) for _ in range(rounds)))
        return [name, float(np.median(a)) / 1e6, baseline, ratio(list(a), list(b))]

    sizes = {name: partial(speed, model) for name, model in workloads.SIZES.items()}
    rows = [
        pair(name, base, partial(speed, model), sizes[base]) for name, (base, model) in workloads.AGAINST_SIZES.items()
    ]
    baseline = partial(yardstick, script, workloads.SIZES["W256"])
    for name, sections in workloads.ORDINARY.items():
        rows.append(pair(name, "yardstick on 256 patches", partial(built_and_run, sections), baseline))
    rows.append(
        pair(
            "100,000 replicates of 2,000 events, with the file",
            "W15",
            partial(speed, workloads.SHORT, to_file=True),
            sizes["W15"],
        )
    )
    for name, model in workloads.AGAINST_DIRECT.items():
        rows.append(pair(name, "direct method", partial(speed, model), partial(speed, direct(model))))
    by_the_wall = partial(speed, workloads.race(256, 400), clock=time.perf_counter)
    rows.append(pair("two workers, by the wall clock", "one worker", partial(by_the_wall, 2), by_the_wall))
    print_table(["case", "million events a second", "against", "ratio"], rows)


def start_up(rounds: int) -> None:
    def seconds(*arguments: str) -> float:
        command = partial(subprocess.run, [sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
        return timed(command, time.perf_counter)[1]

    rows, tiny = [], ["-m", "ibm", *TINY_RUN]
    with tempfile.TemporaryDirectory() as folder:
        commands = {
            "a tiny run, with its check": tiny,
            "the same with a new formula": [*tiny, "--set=species.prey.birth=1+sqrt(theta)*min(prey,2)"],
            "the same in the global pool": [*tiny, "--set=space.topology=global"],
            "--help": ["-m", "ibm", "--help"],
        }
        for name, command in commands.items():
            ours, imports = zip(
                *((seconds(*command), seconds("-c", "import numba, h5py")) for _ in range(2 * rounds + 1))
            )
            rows.append([name, float(np.median(ours)), ratio(list(ours), list(imports))])
    print_table(["whole process", "seconds", "times `import numba, h5py`"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument(
        "--limit", type=float, default=60, help="seconds for a peer's set-up, and for each of its turns"
    )
    parser.add_argument("--yardstick", type=Path, default=YARDSTICK, help="another baseline with the same options")
    parser.add_argument("--models", type=int, default=100, help="random ones, for `auto` against `direct`")
    parser.add_argument("--peers", action=argparse.BooleanOptionalAction, default=True)
    options = parser.parse_args()
    print(hardware())
    speed(workloads.race(4, 1))
    _draws(1)
    start_up(options.rounds)
    against_ourselves(options.rounds, options.yardstick)
    cliffs.against_direct(options.models)
    against_peers(options)


if __name__ == "__main__":
    main()
