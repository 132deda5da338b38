"""Follow a landscape's moments from the start, through the timed events, to the times that are asked for."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from analytics.covariance.chain import Budget
from analytics.process.probes import Probes
from analytics.process.setting import ROUNDING, Action, Setting
from analytics.spatial.moments import Moments, State
from analytics.spatial.reach import places_in_reach
from analytics.spatial.stepping import Equations, follow


@dataclass
class Course:
    """Iterating over it gives the equations in force and the state, at each time."""

    setting: Setting
    moments: Callable[[Mapping[str, NDArray]], Moments]  # For some values of the parameters.
    start: State
    times: NDArray
    budget: Budget
    watch: Callable[[float, Moments, State], None] | None = None  # Sees each of the solver's steps.
    emptied: list[float] = field(default_factory=list)  # Events that take more than some patches hold.

    def __iter__(self) -> Iterator[tuple[Moments, State]]:
        parameters, state, now, waiting = dict(self.setting.parameters), self.start, 0.0, self.times
        moments, probes = self.moments(parameters), Probes(self.setting.rates)
        events = [(at, list(actions)) for at, actions in groupby(self.setting.actions, lambda action: action.at)]
        for at, actions in [*events, (np.inf, [])]:
            due, waiting = np.split(waiting, [np.searchsorted(waiting, at * (1 - ROUNDING))])
            stops = np.append(due, at) if len(waiting) else due
            equations = _without_the_absent(moments.equations(state), state, probes, moments)
            watch = partial(self._show, moments, state) if self.watch else None
            for index, flat in enumerate(follow(equations, state.flat, now, stops, self.budget, watch)):
                state = state.like(flat)
                if index < len(due):
                    yield moments, state
            if not len(waiting):
                return
            now, before = at, parameters
            for action in actions:
                if action.kind == "set":
                    parameters = _set(parameters, action, self.setting.patches)
                else:
                    state = self._act(action, state, moments)
            if parameters is not before:
                moments = self.moments(parameters)

    def _show(self, moments: Moments, like: State, time: float, flat: NDArray) -> None:
        assert self.watch is not None
        self.watch(time, moments, like.like(flat))

    def _act(self, action: Action, state: State, moments: Moments) -> State:
        """Counts become keep * counts + added, with some variance of their own."""
        keep, (added, noise) = np.ones(state.means.shape), np.zeros((2, *state.means.shape))
        where = _chosen(action), self.setting.rates.index(action.name)
        means = state.means[where]
        if action.kind == "counts":
            keep[where], added[where] = 0, action.amount
        elif action.kind == "remove":
            keep[where], noise[where] = 1 - action.amount, action.amount * (1 - action.amount) * means
        else:
            left = means + action.amount
            keep[where], added[where] = left > 0, np.where(left > 0, action.amount, 0)
            deviations = np.sqrt(np.maximum(moments.read(state, action.at).variances[where], 0))
            if action.amount < 0 and (np.abs(left) < 4 * deviations).any():
                self.emptied.append(action.at)
        covariance = _scaled(state.covariance, keep)
        if covariance.size:
            covariance += np.diag(noise.ravel()).reshape(noise.shape * 2 if covariance.ndim == 4 else (noise.size, -1))
        return State(keep * state.means + added, covariance)


def _chosen(action: Action) -> Sequence[int] | slice:
    return list(action.patches) if action.patches else slice(None)


def _set(parameters: Mapping[str, NDArray], action: Action, patches: int) -> dict[str, NDArray]:
    values = np.broadcast_to(parameters[action.name], patches if action.patches else parameters[action.name].shape)
    values = values.copy()
    values[_chosen(action)] = action.amount
    return {**parameters, action.name: values}


def _scaled(covariance: NDArray, factors: NDArray) -> NDArray:
    """The covariance of counts that are multiplied by factors (patch, species)."""
    if not covariance.size:
        return covariance
    return covariance * (np.multiply.outer(factors, factors) if covariance.ndim == 4 else factors.T * factors)


def _without_the_absent(equations: Equations, state: State, probes: Probes, moments: Moments) -> Equations:
    places = places_in_reach(probes, moments.local, moments.links, state.means)
    if places.all():
        return equations
    return replace(equations, mask=State(places, _scaled(np.ones(state.covariance.shape), places)).flat)
