"""Movement as a linear map, for the equations that follow every patch."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from analytics.process.setting import Landscape
from analytics.spatial.terms import Terms, diagonal

MAX_SOLVED, MAX_SOLVED_GRAPH = 100_000, 5000  # Patches. The factors of a graph can be dense.


class Links:
    """Where emigrants land. Without a landscape, one patch stands for many that are all alike."""

    def __init__(self, landscape: Landscape | None = None) -> None:
        self.patches = landscape.patches if landscape else 1
        self.pool = landscape is None or landscape.topology == "global"
        self._landscape = landscape

    @cached_property
    def landing(self) -> Any:
        """The sparse matrix (to, from) of probabilities. That of a large pool does not fit in memory."""
        return sparse.csr_array(self._landscape.moves().T if self._landscape else [[1.0]])

    @cached_property
    def _quickest(self) -> Any:
        return self.landing.toarray() if self.landing.nnz > self.patches**2 / 12 else self.landing

    @property
    def per_patch(self) -> float:
        """The work of `arrivals` for each number, where 1 is that of one sparse link."""
        return 1 if self.pool else min(self.landing.nnz / self.patches, self.patches / 12)

    @cached_property
    def most_damping(self) -> float:
        """A bound on the size of the eigenvalues of `landing` less the identity."""
        return 1.0 if self.pool else 2 * float(1 - self.landing.diagonal().min())

    def arrivals(self, leaving: NDArray) -> NDArray:
        """Both have the patch on their first axis."""
        if self.pool:
            return np.broadcast_to(leaving.mean(axis=0), leaving.shape)
        return (self._quickest @ leaving.reshape(self.patches, -1)).reshape(leaving.shape)

    def drift(self, gain: NDArray, flux: NDArray) -> NDArray:
        """d(means)/dt."""
        return gain + (self.arrivals(flux) - flux)

    def jacobian(self, gain_slopes: NDArray, flux_slopes: NDArray) -> Any:
        """Of the drift, as a sparse matrix over (patch, species)."""
        moving = sparse.kron(self.landing - sparse.eye_array(self.patches), sparse.eye_array(gain_slopes.shape[-1]))
        return sparse.csc_array(blocks(gain_slopes) + moving.tocsr() @ blocks(flux_slopes))

    def solver(self, gain_slopes: NDArray, flux_slopes: NDArray, shift: float, pivoting: float = 0.1) -> Any:
        """The factors of shift - Jacobian. A pool has its arrivals as further unknowns, which keeps it sparse."""
        size, count = gain_slopes.shape[-1], gain_slopes[..., 0].size
        if not self.pool:
            matrix = sparse.csc_array(shift * sparse.eye_array(count) - self.jacobian(gain_slopes, flux_slopes))
            return splu(matrix, diag_pivot_thresh=pivoting)
        to_all = sparse.kron(np.ones((self.patches, 1)), sparse.eye_array(size))
        own = blocks(shift * np.eye(size) - gain_slopes + flux_slopes)
        rows = [[own, -to_all], [-to_all.T @ blocks(flux_slopes) / self.patches, sparse.eye_array(size)]]
        matrix = sparse.block_array(rows, format="csc")
        return _WithoutThePool(splu(matrix, "NATURAL", diag_pivot_thresh=pivoting / 1e5), size)

    @property
    def can_be_solved(self) -> bool:
        """Whether those factors are of a bearable size."""
        graph = self._landscape is not None and self._landscape.topology == "graph"
        return self.patches <= (MAX_SOLVED_GRAPH if graph else MAX_SOLVED)

    def add_half_the_noise(self, half: NDArray, terms: Terms) -> None:
        """`half` is (patch, species, patch, species). With its transpose, it gains sum(rate * change * change')."""
        every, links = np.arange(self.patches), self._listed
        half[every, :, every, :] += (terms.noise + diagonal(terms.flux + self.arrivals(terms.flux))) / 2
        for species, leaving in enumerate(terms.flux.T):
            if isinstance(links, np.ndarray):
                half[:, species, :, species] -= links * leaving
            else:
                half[links.row, species, links.col, species] -= links.data * leaving[links.col]

    @cached_property
    def _listed(self) -> Any:
        return self._quickest if isinstance(self._quickest, np.ndarray) else self._quickest.tocoo()


@dataclass(frozen=True)
class _WithoutThePool:
    factors: Any
    size: int

    def solve(self, right: NDArray, trans: str = "N") -> NDArray:
        return self.factors.solve(np.append(right, np.zeros(self.size)), trans)[: -self.size]


def blocks(matrices: NDArray) -> Any:
    """A sparse matrix with these along its diagonal."""
    places = np.arange(len(matrices) + 1)
    return sparse.bsr_array((np.ascontiguousarray(matrices), places[:-1], places)).tocsr()
