"""Where each species can ever be, given where it is. Elsewhere, it must not grow from a rounding error."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from analytics.process.probes import Probes
from analytics.spatial.links import Links


def can_live(probes: Probes, present: NDArray) -> NDArray:
    """The species that are present, and those that they can give rise to."""
    rates, living = probes.rates, present.copy()
    while True:
        absent = dict.fromkeys(np.flatnonzero(~living).tolist(), 0.0)
        makers = (process for process in rates.vital if (rates.change(process)[~living] > 0).any())
        made = [rates.change(process) > 0 for process in makers if (probes.patch_rate(process, absent) > 0).any()]
        if not made:
            return living
        living |= np.any(made, axis=0)


def places_in_reach(probes: Probes, links: Links, means: NDArray) -> NDArray:
    """By patch and species."""
    places, moving = means > 0, sorted({process.species for process in probes.rates.processes if process.moves})
    while True:
        kinds, which = (
            np.unique(places, axis=0, return_inverse=True) if (places != places[0]).any() else (places[:1], 0)
        )
        wider = places | np.array([can_live(probes, kind) for kind in kinds])[np.ravel(which)]
        for species in moving:
            sources = wider[:, species]
            if sources.any() and not sources.all():
                wider[:, species] = True if links.pool else reached(links.landing, sources)
        if np.array_equal(wider, places):
            return places
        places = wider


def reached(jumps: Any, sources: NDArray) -> NDArray:
    """From any of the sources, along jumps (to, from)."""
    from scipy.sparse.csgraph import breadth_first_order

    size = len(sources)
    graph = sparse.vstack([jumps.T, sparse.csr_array(sources[None] * 1.0)], format="csr")
    graph.resize(size + 1, size + 1)
    found = np.zeros(size + 1, bool)
    found[breadth_first_order(graph, size, return_predecessors=False)] = True
    return found[:size]
