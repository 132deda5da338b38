"""Random models of many kinds, which can be written with any names, in any order and in any unit of time."""

from dataclasses import dataclass

import numpy as np

from tests.support import model


@dataclass(frozen=True)
class Recipe:
    """Rates by species and process, with {0}, {1}, ... for the species' names."""

    initial: list[int]
    rates: list[dict]

    def build(self, names="abcde", order=None, unit=1.0, duration=1.0, **options):
        def written(formula):
            return f"{unit} * ({formula.format(*names)})"

        species = {}
        for index in range(len(self.initial)) if order is None else order:
            rates = self.rates[index]
            species[names[index]] = {
                "initial": self.initial[index],
                "becomes": {names[key]: written(rate) for key, rate in rates.items() if isinstance(key, int)},
                **{key: written(rate) for key, rate in rates.items() if isinstance(key, str)},
            }
        return model(species, duration=duration / unit, parameters={"p": 1}, **options)


def recipe(seed, most_species=4, moving=False, size=20):
    """`size` is about the density at which crowding tells. The parameter p scales a rate of the first species."""
    random = np.random.default_rng(seed)
    count = int(random.integers(1, most_species + 1))
    rates = [{} for _ in range(count)]

    def number(low=0.3, high=2.0):
        return f"{random.uniform(low, high):.3f}"

    def add(species, process, formula):
        rates[species][process] = " + ".join(filter(None, [rates[species].get(process), formula]))

    def density(species):
        return f"({{{species}}} / {size})"

    if count > 1 and random.random() < 0.2:  # States of a fixed number of individuals, the first change catching.
        add(0, 1, f"p * {number(0.1, 2)} * {density(1)}")
        for species in range(1, count):
            add(species, (species + 1) % count, number())
    else:
        for species in range(count):
            own, gain = density(species), f"p * {number(1, 3)}" if species == 0 else number(0.2, 2)
            add(species, "birth", f"{gain} * 2 * {own} / (0.3 + {own})" if random.random() < 0.3 else gain)
            add(species, "death", f"{number(0.1, 0.9)} + {number()} * {own}^{random.choice([0.5, 1, 1, 2])}")
            if random.random() < 0.15:
                add(species, "immigration", number(0.05, 0.5))
        for a, b in zip(*np.triu_indices(count, 1)):
            a, b = map(int, random.permutation([a, b]))
            kind = random.choice(["eats", "saturating", "competes", "none"])
            if kind == "eats":
                add(a, "death", f"{number()} * {density(b)}")
                add(b, "birth", f"{number()} * {density(a)}")
            elif kind == "saturating":
                add(a, b, f"{number(1, 4)} * {density(b)} / (0.2 + {density(a)})")
            elif kind == "competes":
                add(a, "death", f"{number()} * {density(b)}")
                add(b, "death", f"{number()} * {density(a)}")
    for species in range(count) if moving else ():
        other = (species + 1) % count
        slope = 0 if other == species else random.choice([-0.5, 0, 0.5])
        add(species, "emigration", f"{number(2, 5)} * (1 + exp({slope} * min({density(other)}, 4)))")
    return Recipe(random.integers(size // 2, size + 1, count).tolist(), rates)
