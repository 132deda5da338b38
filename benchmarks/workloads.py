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


def _ring(patches: int) -> dict[str, Any]:
    return {"topology": "ring", "patches": patches}


def competitors(species: int, each: int, duration: float) -> dict[str, Any]:
    names = [f"s{index}" for index in range(species)]
    crowding, capacity = f"0.2 * ({' + '.join(names)})", each * (1 + 0.2 * species)
    kinds = {
        name: {"initial": each, "birth": 1, "death": f"({name} + {crowding}) / {capacity}", "emigration": 1}
        for name in names
    }
    return {"species": kinds, "space": _ring(500), "run": {"duration": duration}}


_RACE = {
    "prey": {"initial": 3, "birth": 1.5, "death": "0.57 * predator", "emigration": "k * (1 + exp(0.3 * predator))"},
    "predator": {"initial": 3, "birth": "0.57 * prey", "death": 2, "emigration": "k * (1 + 20 * exp(-0.3 * prey))"},
}
_EPIDEMIC = {
    "S": {"initial": 200, "becomes": {"I": "0.015 * I"}},
    "I": {"initial": {"total": 20, "patch": 5050}, "becomes": {"R": 1}, "emigration": 0.5},
    "R": {},
}
ORDINARY: dict[str, dict[str, Any]] = {  # As sections, because building the model is timed too.
    "4 competitors": competitors(4, 20, 50),
    "6 competitors": competitors(6, 4, 200),
    "12 competitors": competitors(12, 3, 130),
    "30 competitors": competitors(30, 2, 50),
    "an epidemic on a 100 x 100 grid": {
        "species": _EPIDEMIC,
        "space": {"topology": "grid", "shape": [100, 100]},
        "run": {"duration": 80},
    },
    "500 timed events": {
        "parameters": {"k": 10},
        "species": _RACE,
        "space": _ring(256),
        "events": [{"at": i / 100, "set": {"k": 10 + 5 * np.sin(2 * np.pi * i / 100)}} for i in range(500)],
        "run": {"duration": 5, "replicates": 20},
    },
    "200,000 replicates of 9 events": {
        "species": {"x": {"initial": 9, "death": 1}},
        "run": {"duration": 10, "samples": 2, "replicates": 200_000},
    },
    "a sweep of 400 small points": {
        "parameters": {"k": 1},
        "species": _RACE,
        "space": _ring(15),
        "sweep": {"k": np.linspace(1, 2, 400).tolist()},
        "run": {"duration": 2, "replicates": 4},
    },
}
