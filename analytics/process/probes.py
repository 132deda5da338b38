"""What the rates can do, found by trying them in many states. No answer depends on names, order or the unit of time."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from analytics.process.formula import evaluate
from analytics.process.rates import Process, Rates

STATES = 400
NEARLY_ABSENT = 1e-9  # A count at which a rate such as `predator / prey` is still defined.


class Probes:
    """States from one individual to a million of each species, with the values that varying parameters take."""

    def __init__(self, rates: Rates) -> None:
        self.rates, random = rates, np.random.default_rng(0)
        tops = np.linspace(0, 6, STATES)  # So that some states are small in every species at once.
        self.counts = 10 ** (tops * random.random((len(rates.species), STATES)))
        self.parameters = {name: random.choice(values, STATES) for name, values in rates.varying.items()}

    def rate(self, process: Process, changed: Mapping[int, float] | None = None) -> NDArray:
        """The rate as written, in every state, with some species' counts changed. A negative one counts as 0."""
        counts = list(self.counts)
        for species, count in (changed or {}).items():
            counts[species] = np.full(STATES, float(count))
        values = self.parameters | dict(zip(self.rates.species, counts))
        return np.maximum(evaluate(process.rate, values), np.zeros(STATES))

    def patch_rate(self, process: Process, changed: Mapping[int, float] | None = None) -> NDArray:
        """Events per patch and unit of time."""
        own = (changed or {}).get(process.species, self.counts[process.species])
        with np.errstate(all="ignore"):
            return self.rate(process, changed) * (own if process.per_capita else 1)

    def can_arise(self, species: int) -> bool:
        """Whether some process can make an individual of a species that is absent."""
        makers = [process for process in self.rates.vital if self.rates.change(process)[species] > 0]
        return any((self.patch_rate(process, {species: 0}) > 0).any() for process in makers)

    def can_fall(self, species: int) -> bool:
        return any(self.rates.change(process)[species] < 0 for process in self.rates.vital)
