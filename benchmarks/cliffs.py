"""`auto` against `direct` on random models, to find the kinds on which it is slow.

python -m benchmarks.cliffs [--models 100]
"""

import argparse
import logging
from functools import partial
from typing import Any

import numpy as np

import spacerace
from benchmarks.any_model import any_model
from benchmarks.common import hardware, print_table, timed

EVENTS = 1_000_000  # In each run that is timed.
ROUNDS = 3


def events_of(model: spacerace.Model) -> int:
    return int(spacerace.simulate(model, workers=1, progress=False)["events"].sum())


def long_enough(model: spacerace.Model) -> spacerace.Model:
    """With a duration of up to 50, and replicates to make up the rest."""
    pilot = model.set({"run.duration": 2, "run.seed": 1, "run.samples": 11, "run.replicates": 4})
    duration = float(np.clip(8 * EVENTS / max(events_of(pilot), 1), 2, 50))
    pilot = pilot.set({"run.duration": duration, "run.replicates": 2})
    return pilot.set({"run.replicates": int(np.clip(2 * EVENTS // max(events_of(pilot), 1), 1, 20_000))})


def speeds(model: spacerace.Model) -> tuple[float, float]:
    """Events a second by `auto`, and its ratio to `direct`."""
    rounds = [
        [np.divide(*timed(partial(events_of, model.set({"run.method": method})))) for method in ("auto", "direct")]
        for _ in range(ROUNDS)
    ]
    auto, direct = np.transpose(rounds)
    return float(np.median(auto)), float(np.median(auto / direct))


def against_direct(models: int) -> None:
    logging.getLogger("spacerace").setLevel(logging.ERROR)
    rows: list[list[Any]] = []
    for seed in range(models):
        model = long_enough(any_model(seed))
        speed, ratio = speeds(model)
        keys = [name for name in model.parameters if name != "K"]
        if any(journey.is_chancy for journey in model.rates.journeys):
            keys.append("journeys")
        rows.append(
            [seed, len(model.species), model.patches, model.parameters["K"], ", ".join(keys), speed / 1e6, ratio]
        )
    rows.sort(key=lambda row: row[-1])
    header = ["seed", "species", "patches", "of each in a patch", "with", "million events a second", "auto / direct"]
    print_table(header, rows[:10])
    ratios = [row[-1] for row in rows]
    print(f"Over {models} models, the median ratio is {np.median(ratios):.2f}, and the worst {min(ratios):.2f}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=100)
    print(hardware())
    against_direct(parser.parse_args().models)
