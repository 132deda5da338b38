"""Whether a fixed point holds on the model's own landscape, or gives way to a pattern (Turing 1952)."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dctn
from scipy.linalg import null_space

from analytics.covariance.chain import Budget, TooCostly
from analytics.dynamics.closures import Dynamics
from analytics.dynamics.equilibria import VERDICTS
from analytics.dynamics.fixed_points import NEUTRAL, FixedPoint, classify
from analytics.io.errors import Unavailable
from analytics.io.report import OPTIONAL, Missing
from analytics.process.probes import Probes
from analytics.process.setting import Landscape, Setting
from analytics.spatial.averages import OverStates
from analytics.spatial.eigenvalues import sure_eigenvalues
from analytics.spatial.links import Links
from analytics.spatial.steady import MAX_DENSE, root_near, settle
from analytics.spatial.terms import AtTheMeans, Local, Terms
from analytics.spatial.waves import Modes, lattice_modes, modes_of, pool_modes, sides_of

OPERATIONS = 2e11
MOST_MODES = 20_000  # Of more, so many stand for the rest.


@dataclass(frozen=True)
class Growth:
    """Of each mode."""

    mode: NDArray
    wavelength: NDArray
    growth_rate: NDArray


@dataclass(frozen=True)
class Spatial:
    stable: bool
    stability: str
    growth_rate: float  # Of the fastest mode,
    mode: int | list[int]  # which is this one. 0 is the uniform one, where there is such.
    wavelength: float  # In patches.
    oscillates: bool
    turing: bool  # The point is stable when well mixed, and a pattern grows here.
    method: str  # modes; patches, for a steady state that differs by patch; or bulk, which leaves the edges out
    modes: Growth | None = field(metadata=OPTIONAL)
    counts: dict[str, NDArray] | None = field(default=None, metadata=OPTIONAL)  # That steady state.


class _Expanded:
    """The gains of a closure that expands about the means, and the flux at the means."""

    tolerance, operations = 1e-7, 200

    def __init__(self, dynamics: Dynamics, plain: AtTheMeans) -> None:
        self.dynamics, self.plain = dynamics, plain

    def flows(self, means: NDArray) -> tuple[NDArray, NDArray]:
        return self.dynamics.drift(means.T).T, self.plain.flows(means)[1]

    def terms(self, means: NDArray) -> Terms:
        steps = self.dynamics.steps(means)[:, None] * np.eye(means.shape[1])  # (patch, nudged, species)
        ahead, behind = means[:, None] + steps, np.maximum(means[:, None] - steps, 0)
        rises = (self.dynamics.drift(ahead.T) - self.dynamics.drift(behind.T)).transpose(2, 0, 1)
        slopes = rises / (ahead - behind).diagonal(axis1=1, axis2=2)[:, None]
        return replace(self.plain.terms(means), gain=self.flows(means)[0], gain_slopes=slopes)


@dataclass
class Judge:
    """Of the fixed points of one model under one closure. Parameters have their initial values."""

    setting: Setting
    closure: str
    budget: Budget = field(default_factory=lambda: Budget(OPERATIONS))
    most_modes: int = MOST_MODES
    most_dense: int = MAX_DENSE
    find_modes: Callable[[Landscape], Modes] = modes_of

    @cached_property
    def local(self) -> Local:
        plain = AtTheMeans(self.setting.rates, self.setting.parameters)
        if self.closure == "exact":
            return OverStates(self.setting.rates, self.budget)
        return plain if self.closure == "well_mixed" else _Expanded(Dynamics(self.setting.rates, self.closure), plain)

    @cached_property
    def _alike(self) -> bool:
        return all(len(values) == 1 for values in self.setting.parameters.values())

    @cached_property
    def _modes(self) -> Modes | None:
        setting = self.setting
        if not self._alike:
            return None
        try:
            return self.find_modes(setting.landscape) if setting.anyone_moves else pool_modes(setting.patches)
        except Unavailable:
            return None

    def of(self, point: FixedPoint) -> Spatial | Missing:
        densities, landscape = np.array(list(point.densities.values())), self.setting.landscape
        try:
            if self._modes:
                return self._by_mode(point, densities, self._modes)
            if landscape.topology not in ("line", "grid") or not self._alike:
                return self._at_its_own_state(point, densities)
            bulk = replace(
                self._by_mode(point, densities, lattice_modes(sides_of(landscape), wrap=False)), method="bulk"
            )
            if not bulk.turing:  # Otherwise the edges start the pattern, and no steady state is nearly uniform.
                with suppress(Unavailable):
                    return self._at_its_own_state(point, densities)
            return bulk
        except Unavailable as error:
            return Missing("verdict on the landscape", str(error))

    def _at_its_own_state(self, point: FixedPoint, densities: NDArray) -> Spatial:
        size = self.setting.patches * len(densities)
        if size > self.most_dense:
            raise Unavailable(f"where patches differ, it is limited to {self.most_dense:,} for patches times species")
        if 40 * size**3 > self.budget.operations:
            raise TooCostly("it would cost too much, with so many patches and fixed points")
        return self.by_patch(self._steady_state(densities), point)

    def _by_mode(self, point: FixedPoint, densities: NDArray, modes: Modes) -> Spatial:
        chosen = _some(modes, min(self.most_modes, max(20_000_000 // len(densities) ** 3, 100)))
        roots = np.array([complex(value.real, value.imag) for value in point.eigenvalues])
        leading, verdict = roots[:1], point.stability
        if len(chosen) > 1:
            with np.errstate(all="ignore"):
                moving = self.local.terms(densities[None]).flux_slopes
            if not np.isfinite(moving).all():
                raise Unavailable("emigration has no derivative at a fixed point")
            roots = np.linalg.eigvals(point.jacobian - modes.damping[chosen[1:], None, None] * moving)
            leading = np.append(leading, np.take_along_axis(roots, roots.real.argmax(axis=1)[:, None], 1))
            if verdict != "undecided":
                verdict = max(verdict, classify(roots[leading[1:].real.argmax()]), key=VERDICTS.index)
        numbers = modes.numbers[chosen]
        return _spatial(verdict, leading, numbers, modes.wavelength[chosen], point.stable, "modes")

    def _steady_state(self, densities: NDArray) -> NDArray:
        """The unevenness of the links is let in by steps, if Newton's method cannot take it all at once."""
        links, even = Links(self.setting.landscape), np.tile(densities, (self.setting.patches, 1))
        for steps in 1, 12:
            means: NDArray | None = even
            for share in np.linspace(1, 0, steps + 1)[1:]:
                if means is not None:
                    means = root_near(self.local, links, means, share * links.drift(*self.local.flows(even)))
            if means is not None and np.array_equal(means.max(axis=0) > 0, densities > 0):
                return means
        raise Unavailable("no steady state with the same species was found on this landscape")

    def by_patch(self, means: NDArray, point: FixedPoint | None = None) -> Spatial:
        """At a steady state of all patches."""
        self.budget.spend(40 * means.size**3)
        landscape, terms = self.setting.landscape, self.local.terms(means)
        jacobian = Links(landscape).jacobian(terms.gain_slopes, terms.flux_slopes)
        laws = np.tile(Probes(self.setting.rates).conserved, len(means))
        if not np.isfinite(jacobian.data).all():
            raise Unavailable("the dynamics have no derivative at a fixed point")
        if landscape.topology in ("line", "grid"):
            roots, numbers, wavelength = _by_cosine(jacobian.toarray(), laws, sides_of(landscape))
        else:
            roots = sure_eigenvalues(jacobian)
            roots = roots[np.argsort(np.abs(roots))[len(laws) :]]  # Each conserved total has an eigenvalue of 0.
            roots = roots[np.argsort(-roots.real, kind="stable")]
            numbers, wavelength = np.arange(len(roots))[:, None], np.full(len(roots), np.nan)
        if not len(roots):
            raise Unavailable("nothing can change, as every total is conserved")
        verdict = "undecided" if point and point.stability == "undecided" else classify(roots)
        found = _spatial(verdict, roots, numbers, wavelength, bool(point and point.stable), "patches")
        if landscape.topology not in ("line", "grid"):
            found = replace(
                found, turing=bool(point and point.stable) and verdict == "unstable" and not found.oscillates
            )
        return replace(found, counts=dict(zip(self.setting.rates.species, means.T)))


def _by_cosine(jacobian: NDArray, laws: NDArray, sides: tuple[int, ...]) -> tuple[NDArray, NDArray, NDArray]:
    """Each mode is named for the cosine most like it. For each name: the leading eigenvalue, numbers and wavelength."""
    free, cosines = null_space(laws) if len(laws) else np.eye(len(jacobian)), lattice_modes(sides, wrap=False)
    roots, vectors = np.linalg.eig(free.T @ jacobian @ free)
    order = np.argsort(-roots.real, kind="stable")
    shapes = (free @ vectors[:, order]).reshape(*sides, -1, len(roots))
    likeness = np.abs(dctn(shapes, axes=range(len(sides)), norm="ortho")).sum(axis=-2)
    names, first = np.unique(likeness.reshape(-1, len(roots)).argmax(axis=0), return_index=True)
    return roots[order][first], cosines.numbers[names], cosines.wavelength[names]


def find_uneven_state(setting: Setting) -> tuple[FixedPoint, Spatial]:
    """The steady state that the means reach from the start, or that they cycle round."""
    judge, links = Judge(setting, "well_mixed"), Links(setting.landscape)
    start = np.broadcast_to(setting.start, (setting.patches, len(setting.poisson))) * 1.0
    if start.size > MAX_DENSE:
        raise Unavailable(f"where patches differ, stability is limited to {MAX_DENSE:,} for patches times species")
    ending = settle(judge.local, links, start, Probes(setting.rates), Budget(OPERATIONS))
    means = ending.means if ending.at_rest else root_near(judge.local, links, ending.recent.mean(axis=0))
    if means is None:
        raise Unavailable("the mean densities did not settle, and no steady state was found among their values")
    found = judge.by_patch(means)
    point = FixedPoint(
        densities=dict(zip(setting.rates.species, means.mean(axis=0))),
        stable=found.stable,
        stability=found.stability,
        oscillates=found.oscillates,
        eigenvalues=[],
        jacobian=np.zeros((0, 0)),
    )
    return point, found


def _some(modes: Modes, most: int) -> NDArray:
    """The longest waves, and others evenly spread in damping."""
    if len(modes.damping) <= most:
        return np.arange(len(modes.damping))
    ranks = np.append(
        np.geomspace(1, len(modes.damping), most // 2) - 1, np.linspace(0, len(modes.damping) - 1, most // 2)
    )
    return np.unique(np.argsort(modes.damping, kind="stable")[ranks.round().astype(int)])


def _spatial(verdict: str, roots: NDArray, numbers: NDArray, wavelength: NDArray, mixed: bool, method: str) -> Spatial:
    """`roots` has each mode's leading eigenvalue, and `mixed` says if the point is stable when well mixed."""
    best = int(np.argmax(roots.real >= roots.real.max() - 1e-7 * np.abs(roots[roots.real.argmax()])))
    numbers = numbers[:, 0] if numbers.shape[1] == 1 else numbers
    return Spatial(
        stable=verdict == "stable",
        stability=verdict,
        growth_rate=float(roots[best].real),
        mode=numbers[best].tolist(),
        wavelength=float(wavelength[best]),
        oscillates=bool(abs(roots[best].imag) > NEUTRAL * abs(roots[best])),
        turing=mixed and verdict == "unstable" and bool(np.any(numbers[best])),
        method=method,
        modes=Growth(numbers, wavelength, roots.real),
    )
