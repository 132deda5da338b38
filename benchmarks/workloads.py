"""The models that are timed. All use the default recording."""

from typing import Any

import numpy as np

import spacerace


def race(patches: int, replicates: int, **changes: Any) -> spacerace.Model:
    return spacerace.load(
        "space_race", {"space.patches": patches, "run.duration": 5, "run.replicates": replicates} | changes
    )


def crowded(individuals: int) -> dict[str, Any]:
    """The same race with more individuals a patch, and each interaction weakened to match."""
    scale = 3 / individuals
    return {
        "species.prey.initial": individuals,
        "species.predator.initial": individuals,
        "theta": 0.3 * scale,
        "alpha": 0.57 * scale,
    }


def for_both(key: str, value: Any) -> dict[str, Any]:
    return {f"species.{name}.{key}": value for name in ("prey", "predator")}


def weather(key: str, usual: float) -> spacerace.Model:
    """W256, with a factor on one key that is drawn anew for every patch."""
    plain = race(256, 100)
    draws = [{"every": 0.05, "set": {"z": {"mean": 0, "sd": 0.3}}}]
    return plain.set({"parameters": plain.parameters | {"z": 0}, "events": draws, key: f"{usual} * exp(z)"})


SEASON = "(1 + 0.5 * sin(2 * pi * time))"
MOVEMENT = spacerace.load("movement", {"space.patches": 15})
CLUMP = {"total": 3 * 4096, "patch": 0}

SIZES = {
    "W15": MOVEMENT.set({"run.duration": 2000, "run.replicates": 40}),
    "W256": race(256, 100),
    "W4096": race(4096, 6),
    "W1M": race(2**20, 1, **{"run.duration": 0.1, "run.samples": 3}),
}
ONE_PATCH = spacerace.Model(
    species={"x": {"initial": 10_000, "birth": 0.1, "death": 0.11}},
    run={"duration": 50, "samples": 51, "replicates": 600, "seed": 1},
)
AGAINST_SIZES = {  # Each is timed against one of SIZES.
    "global pool": ("W256", race(256, 100, **{"space.topology": "global"})),
    "theta = 0.5": ("W256", race(256, 100, theta=0.5)),
    "prey on the ring, predators in the pool": (
        "W256",
        race(256, 100, **{"species.predator.space.topology": "global"}),
    ),
    "survival of 0.998 in transit": ("W256", race(256, 100, **for_both("transit_survival", 0.998))),
    "settlement of about one half": ("W256", race(256, 100, **for_both("settlement", "6 / (6 + prey + predator)"))),
    "a seasonal birth rate": ("W256", race(256, 100, **{"species.prey.birth": f"1.5 * {SEASON}"})),
    "seasonal movement": ("W256", race(256, 100, k=f"10 * {SEASON}")),
    "new weather for births in every patch, 100 times a run": ("W256", weather("species.prey.birth", 1.5)),
    "the same for movement": ("W256", weather("k", 10)),
    "a catastrophe in each patch at rate 1": (
        "W256",
        race(256, 100, events=[{"rate": 1, "independent": True, "remove": {"prey": 0.2}}]),
    ),
    "events counted by process": ("W256", race(256, 100, **{"run.count_events": True})),
    "64 x 64 torus": ("W4096", race(4096, 6, **{"space.topology": "torus"})),
    "5,000 patches, each with its own k": ("W4096", race(5000, 4, k=np.linspace(5, 15, 5000))),
    "5,000 patches, each with its own theta": ("W4096", race(5000, 4, theta=np.linspace(0.1, 0.5, 5000))),
}
SHORT = MOVEMENT.set({"run.duration": 3.25, "run.samples": 11, "run.replicates": 100_000})
AGAINST_DIRECT = {
    "4,096 patches, all start in one": spacerace.load(
        "figure6",
        {
            "space.patches": 4096,
            "species.prey.initial": CLUMP,
            "species.predator.initial": CLUMP,
            "run.duration": 2,
            "run.replicates": 2,
        },
    ),
    "the same with births, and exp(theta * predator) capped": race(
        4096,
        2,
        **{"species.prey.initial": CLUMP, "species.predator.initial": CLUMP, "run.duration": 0.2},
        **{"species.prey.emigration": "k * (1 + exp(theta * min(predator, 30)))"},
    ),
    "boom and crash, 100 patches": spacerace.load("linked_patches", {"run.replicates": 12}),
    "boom and crash, one patch": spacerace.load("holling_ii", {"K": 900, "run.replicates": 200}),
    "a total rate that leaps 1,000-fold at every event": spacerace.Model(
        species={"spark": {"immigration": 1, "death": 4e6}},
        space={"topology": "ring", "patches": 4096},
        run={"duration": 500, "seed": 1},
    ),
    "three species": spacerace.load("food_chain", {"run.replicates": 8}),
    "200 of each species a patch": race(256, 1, **crowded(200), **{"run.duration": 1.5}),
    "three species, 200 of each a patch": race(
        256,
        1,
        **crowded(200),
        **{
            "run.duration": 2,
            "species.third": {
                "initial": 200,
                "birth": 1,
                "death": "third / 200",
                "emigration": "k * (1 + predator / 200)",
            },
        },
    ),
}
