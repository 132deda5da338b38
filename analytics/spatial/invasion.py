"""How fast a species grows while it is rare, among residents that have settled without it."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from analytics.covariance.chain import Budget
from analytics.io.errors import Unavailable
from analytics.process.formula import names
from analytics.process.probes import Probes
from analytics.process.rates import Process
from analytics.process.setting import Setting, shortened
from analytics.spatial.averages import OverStates
from analytics.spatial.by_patch import mean_equations
from analytics.spatial.checks import FAST
from analytics.spatial.links import MAX_SOLVED, MAX_SOLVED_GRAPH, Links
from analytics.spatial.perron import perron
from analytics.spatial.prediction import AUTO_OPERATIONS, uniform_modes
from analytics.spatial.steady import Ending, settle
from analytics.spatial.stepping import Equations, follow
from analytics.spatial.terms import AtTheMeans
from analytics.spatial.waves import Modes

OPERATIONS = 1e12
FEW = 10  # Residents in a patch.


@dataclass(frozen=True)
class Invasion:
    """Arrays are by patch, with one for all if they are alike."""

    stages: list[int]  # The species, and those without which it cannot be kept rare.
    growth_rate: float
    error: float  # Of the calculation.
    share: NDArray  # Of the invaders, once they have spread.
    local_growth: NDArray  # Their births less deaths there, per capita.
    contribution: NDArray  # What a rise in that adds to the growth rate. It is unknown among cycling residents.
    residents: NDArray  # (patch, species)
    cycling: bool
    alone: float = np.nan  # The growth rate, if every invader counts itself in its patch.
    fast_movement: float = np.nan  # And with the exact distribution of patch states.
    scarce: tuple[str, ...] = ()  # Residents that matter, and have few individuals in a patch.
    patterned: bool = False  # The residents would not stay evenly spread.


def find_invasion(setting: Setting, species: int) -> Invasion:
    probes, budget = Probes(setting.rates), Budget(OPERATIONS)
    stages = _stages(probes, species)
    start = shortened(_without(setting, probes, stages, budget))
    modes = None
    with suppress(Unavailable):
        modes = uniform_modes(replace(setting, fixed=start, actions=()))
    links = Links() if modes else Links(setting.landscape)
    if not links.can_be_solved:
        raise Unavailable(
            f"where patches differ, invasion is limited to {MAX_SOLVED:,} of them, and {MAX_SOLVED_GRAPH:,} on a graph"
        )
    local, start = AtTheMeans(setting.rates, setting.parameters), np.tile(start, (links.patches // len(start), 1))
    try:
        ending = settle(local, links, start, probes, budget)
    except Unavailable as error:
        raise Unavailable(f"without {setting.rates.species[species]}, {error}") from None
    local.check(ending.means + 1e-6 * np.isin(range(start.shape[1]), stages))
    if _turnover(local, stages, ending.means, 1e-24) > 10 * _turnover(local, stages, ending.means, 1e-12):
        raise Unavailable(f"the rates of {setting.rates.species[species]} have no finite limit as it becomes rare")
    if not ending.at_rest:
        found = _among_cycles(local, links, stages, ending, budget)
    else:
        found = _at_rest(local, links, stages, ending.means)
        if modes and setting.anyone_moves:
            exact = _with_fast_movement(setting, local, stages, ending.means)
            found = replace(found, fast_movement=exact, patterned=_is_patterned(local, modes, ending.means))
    return replace(found, scarce=_scarce(setting, found))


def _stages(probes: Probes, species: int) -> list[int]:
    """With an adult go its juveniles, and with the exposed the infectious."""
    rates, stages = probes.rates, [species]

    def acts(process: Process, absent: list[int]) -> bool:
        return bool((probes.patch_rate(process, dict.fromkeys(absent, 0.0)) > 0).any())

    while makers := [p for p in rates.vital if (rates.change(p)[stages] > 0).any() and acts(p, stages)]:
        maker = makers[0]
        others = [rates.index(name) for name in rates.species if name in names(maker.rate)]
        others = [other for other in others if other != maker.species and other not in stages]
        needed = [[other] for other in others if not acts(maker, [*stages, other])]
        raising = [other for other in others if (probes.rate(maker, {other: 0}) < probes.rate(maker)).any()]
        choices = [*(needed if len(needed) == 1 else []), raising, [maker.species] if maker.per_capita else []]
        choice = next((choice for choice in choices if not acts(maker, stages + choice)), None)
        if choice is None:
            raise Unavailable(
                f"{rates.species[species]} is never absent, as {rates.describe(maker)} keeps bringing it in. "
                "Set that to 0 to learn whether it could grow by itself"
            )
        stages += choice
    return stages


def _without(setting: Setting, probes: Probes, stages: list[int], budget: Budget) -> NDArray:
    """The start without the invader. Where it takes over hosts of a fixed total, they are given back.

    If there are several kinds of host to give them to, it is left to die out, and they go where they would.
    """
    rates, start = setting.rates, setting.start.copy()
    taking = [p for p in rates.vital if p.species not in stages and p.becomes in stages]
    laws = [
        (law, {p.species for p in taking if law[p.species]})
        for law in probes.conserved
        if (law * start)[:, stages].any()
    ]
    if any(len(hosts) > 1 for _, hosts in laws):
        harmless = replace(rates, processes=tuple(p for p in rates.processes if p not in taking))
        start = np.broadcast_to(start, (setting.patches, start.shape[1])).copy()
        start = settle(
            AtTheMeans(harmless, setting.parameters), Links(setting.landscape), start, Probes(harmless), budget
        ).means
        start = start.round(9)
    else:
        for law, hosts in laws:
            for host in hosts:
                start[:, host] += start[:, stages] @ law[stages] / law[host]
    start[:, stages] = 0
    return start


def _among(slopes: NDArray, stages: list[int]) -> NDArray:
    return slopes[:, stages][:, :, stages]


def _at_rest(local: AtTheMeans, links: Links, stages: list[int], residents: NDArray) -> Invasion:
    terms = local.terms(residents)
    gains, fluxes = _among(terms.gain_slopes, stages), _among(terms.flux_slopes, stages)
    growth, right, left = perron(links, gains, fluxes)
    share, weight = right.sum(axis=1), (right * left).sum(axis=1)
    mix = right + 1e-300
    alone = np.nan
    with suppress(Unavailable), np.errstate(all="ignore"):
        flows = np.array([local.flows(residents + np.eye(residents.shape[1])[stage]) for stage in stages])
        lone_gains, lone_fluxes = flows[..., stages].transpose(1, 2, 3, 0)
        same = np.allclose(lone_gains, gains, atol=0) and np.allclose(lone_fluxes, fluxes, atol=0)
        alone = growth if same else perron(links, lone_gains, lone_fluxes)[0]
    return Invasion(
        stages=stages,
        growth_rate=growth,
        error=1e-8 * np.abs(gains).max() + 1e-10 * np.abs(fluxes).max() + 1e-9 * _turnover(local, stages, residents),
        share=share,
        local_growth=(gains.sum(axis=1) * mix).sum(axis=1) / mix.sum(axis=1),
        contribution=weight / weight.sum(),
        residents=residents,
        cycling=False,
        alone=alone,
    )


def _turnover(local: AtTheMeans, stages: list[int], residents: NDArray, count: float = 1e-9) -> float:
    """The invader's births and deaths together, per capita."""
    rare = residents + count * np.isin(range(residents.shape[1]), stages)
    return float(local.terms(rare).noise.diagonal(axis1=1, axis2=2)[:, stages].max() / count)


def _among_cycles(local: AtTheMeans, links: Links, stages: list[int], ending: Ending, budget: Budget) -> Invasion:
    """The mean of the growth rate over many cycles, in a smooth window, which a part of a cycle hardly moves."""
    shape, size = ending.means.shape, ending.means.size
    absent = np.append(ending.recent.max(axis=0) > 0, np.ones(shape[0] * len(stages) + 1))

    def parts(flat: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The residents' drift, and the invader's gains and moves."""
        terms, rare = local.terms(flat[:size].reshape(shape)), flat[size:-1].reshape(shape[0], -1, 1)
        leaving = _among(terms.flux_slopes, stages) @ rare
        drift = links.drift(terms.gain, terms.flux)
        return drift, _among(terms.gain_slopes, stages) @ rare, links.arrivals(leaving) - leaving

    def change(flat: NDArray) -> NDArray:
        drift, gains, moves = parts(flat)
        growth = gains.sum() / flat[size:-1].sum()
        return np.concatenate([drift.ravel(), (gains + moves).ravel() - growth * flat[size:-1], [growth]])

    state = np.concatenate([ending.means.ravel(), np.ones(shape[0] * len(stages)), [0]])
    equations = Equations(change, None, 3 * mean_equations(local, links, shape).cost, 1e-8, mask=absent)
    times = np.linspace(0, 3 * ending.span, 1201)
    path = np.array(list(follow(equations, state, 0, times, budget)))
    rates, window = np.diff(path[:, -1]) / times[1], np.sin(np.pi * (np.arange(400) + 0.5) / 400) ** 4
    earlier, growth = (np.average(part, weights=window) for part in np.split(rates, 3)[1:])
    share = np.average(path[-400:, size:-1], axis=0, weights=window).reshape(shape[0], -1).sum(axis=1)
    gains = np.average([parts(flat)[1].sum(axis=(1, 2)) for flat in path[-400:]], axis=0, weights=window)
    return Invasion(
        stages=stages,
        growth_rate=float(growth),
        error=float(3 * abs(growth - earlier) + 1e-4 * np.abs(rates).mean()),
        share=share / share.sum(),
        local_growth=gains / (share + 1e-300),
        contribution=np.full(shape[0], np.nan),
        residents=np.average(path[-400:, :size], axis=0, weights=window).reshape(shape),
        cycling=True,
    )


def _with_fast_movement(setting: Setting, plain: AtTheMeans, stages: list[int], residents: NDArray) -> float:
    """By the exact closure, if movement is fast enough for it and it is cheap."""
    rare = plain.terms(residents + 1e-9 * np.isin(range(residents.shape[1]), stages))
    vital = np.diag(rare.noise[0])
    if plain.linear or (vital > FAST * (vital + rare.flux[0])).any():
        return np.nan
    budget = Budget(AUTO_OPERATIONS)
    with suppress(Unavailable):
        local = OverStates(setting.rates.given(setting.parameters), budget)
        ending = settle(local, Links(), residents, Probes(local.rates), budget)
        if ending.at_rest:
            return float(np.linalg.eigvals(_among(local.terms(ending.means).gain_slopes, stages)).real.max())
    return np.nan


def _is_patterned(local: AtTheMeans, modes: Modes, residents: NDArray) -> bool:
    terms, present = local.terms(residents), np.flatnonzero(residents[0]).tolist()
    slopes = _among(terms.gain_slopes - modes.nodes[:, None, None] * terms.flux_slopes, present)
    return bool(present) and bool(np.linalg.eigvals(slopes).real.max() > 1e-7 * np.abs(slopes).max())


def _scarce(setting: Setting, found: Invasion) -> tuple[str, ...]:
    rates, met = setting.rates, found.share @ ((found.residents > 0.01) & (found.residents < FEW))
    own = [process for process in rates.processes if rates.change(process)[found.stages].any()]
    used = set().union(*(names(process.rate) | {rates.species[process.species]} for process in own))
    return tuple(name for name, share in zip(rates.species, met) if name in used and share > 0.2)
