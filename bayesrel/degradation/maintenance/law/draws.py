"""Posterior draws of one measure at the start of the plan, and their laws in the form that the kernels take."""

from copy import copy
from dataclasses import replace
from typing import Self

import numpy as np

from bayesrel.degradation.filters.intrinsics import address_of
from bayesrel.degradation.maintenance.inputs import MaintenanceInputs
from bayesrel.degradation.maintenance.law.cells import Cells
from bayesrel.degradation.maintenance.law.effects import Effects, FittedEffects
from bayesrel.degradation.maintenance.law.kernels import PATH, STEP_SIGNATURE, Law
from bayesrel.degradation.maintenance.timeline import Timeline
from bayesrel.degradation.model.states import States
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.probability import summaries

_MOST_AGES = 200
"""Assets of more ages than this share the clocks of so many."""


class MeasureDraws:
    """`by_model` holds the states under each model of the mixture. Its parameter sets are counted through them all."""

    def __init__(
        self,
        by_model: list[States],
        inputs: MaintenanceInputs,
        is_present: np.ndarray,
        cells: Cells,
        timeline: Timeline,
        fitted: list[FittedEffects],
    ) -> None:
        self.by_model, self.is_present, self.cells, self.timeline = by_model, is_present, cells, timeline
        self.inputs = inputs
        self.slowed_by, self.slowed_steps = inputs.rules.slowed_by, timeline.nearest(inputs.rules.slowed_for)
        """The treatment that slows each asset at the start, and the steps that it has left, or 0."""
        self._sets = [(member, index) for member, states in enumerate(by_model) for index in range(len(states.level))]
        self._tables = []
        for (member, index), draw in zip(self._sets, summaries.evenly(len(fitted), len(self._sets)), strict=True):
            effects = Effects(by_model[member].dynamics, by_model[member].parameters[index], inputs, cells.restored)
            self._tables.append((self._edges(effects), effects.table(timeline, fitted[draw]), effects.damage_table()))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of parameter sets, of draws in each, and of assets."""
        return len(self._sets), self.by_model[0].level.shape[1], len(self.is_present)

    @property
    def fleet(self) -> Fleet:
        """The records. Any assets after the first `shape[2]` are not planned for."""
        return self.by_model[0].dynamics.fleet

    def select(self, assets: np.ndarray | slice = slice(None), draws: slice = slice(None)) -> Self:
        selected = copy(self)
        selected.by_model = [states.select_draws(draws).select_assets(assets) for states in self.by_model]
        selected.is_present = self.is_present[assets]
        selected.slowed_by, selected.slowed_steps = self.slowed_by[assets], self.slowed_steps[assets]
        return selected

    def of_sets(self, sets: np.ndarray) -> Self:
        """Only `law` then keeps to these parameter sets."""
        selected = copy(self)
        selected._sets, selected._tables = [self._sets[i] for i in sets], [self._tables[i] for i in sets]
        return selected

    def with_births(self, born: np.ndarray) -> Self:
        """The same draws, for assets that were new on these dates. NaN leaves an asset's as it is."""
        reborn = copy(self)
        reborn.by_model = [replace(states, born=_births(states, born)) for states in self.by_model]
        return reborn

    def _edges(self, effects: Effects) -> np.ndarray:
        edges = effects.levels(self.cells.edges)
        if effects.dynamics.process.DISCRETE:
            edges[:-1] = self.cells.chain_levels
        return edges

    def cells_at_start(self) -> np.ndarray:
        """Each draw's cell, of shape (set, draw, asset). One beyond the limit is numbered after the last cell."""
        return np.array(
            [
                np.searchsorted(edges[1:], self.by_model[member].level[index], "right")
                for (member, index), (edges, _, _) in zip(self._sets, self._tables, strict=True)
            ],
            np.int16,
        )

    def at_progress(self, progress: np.ndarray) -> Self:
        """The same draws, moved to these shares of the way through the cells, of shape (set, draw, asset)."""
        places, levels = progress * len(self.cells), []
        for (member, _), (edges, _, _), place in zip(self._sets, self._tables, places, strict=True):
            dynamics, is_finite = self.by_model[member].dynamics, np.isfinite(edges)
            if dynamics.process.DISCRETE:
                level = edges[place.astype(int)]
                levels.append(level if dynamics.model.memory else np.floor(level))
            else:
                levels.append(np.interp(place, np.flatnonzero(is_finite), edges[is_finite]))
        by_member = np.split(np.array(levels), np.cumsum([len(states.level) for states in self.by_model])[:-1])
        moved = copy(self)
        moved.by_model = [replace(states, level=level) for states, level in zip(self.by_model, by_member, strict=True)]
        return moved

    def readings(self, rng: np.random.Generator) -> np.ndarray:
        """What an inspection would read of each draw, as a cell."""
        readings = [states.readings_of(states.level, rng) for states in self.by_model]
        return self.cells.of_reading(np.concatenate(readings))

    def speeds(self, dates: np.ndarray, window: float) -> list[np.ndarray]:
        """Under each model, the share of the way to the limit that each draw would go in unit time, from these dates.

        All are taken at the same condition, so that they differ only by an asset's own rate, its age and the date.
        """
        speeds = []
        for states in self.by_model:
            low, high = states.lamperti(self.cells.restored), states.lamperti(self.inputs.limit)
            elapsed = states.dynamics.clock.prepare_elapsed(dates, dates + window, states.born)(states.stacked, np)
            drift = states.dynamics.process.speed(replace(states, time=dates + window / 2), low, high)
            speed = np.nan_to_num(drift * states.acceleration * elapsed / window / (high - low))
            speeds.append(np.broadcast_to(speed, states.level.shape))
        return speeds

    def law(self, set_index: int) -> tuple[Law, np.ndarray]:
        """One set's law, and its paths at the start, of shape (draw, asset).

        A law holds the addresses of compiled functions, so it must be made in the job that uses it.
        """
        (member, index), (edges, effects, damage_table) = self._sets[set_index], self._tables[set_index]
        states, timeline = self.by_model[member], self.timeline
        dynamics, parameters, edges = states.dynamics, states.parameters[index], np.append(-np.inf, edges[1:])
        paths = np.zeros(self.shape[1:], PATH)
        constants, paths["creep"], paths["intensity"] = dynamics.process.simulator_inputs(states, index)
        paths["level"], paths["born"], paths["is_present"] = states.level[index], states.born, self.is_present
        paths["acceleration"] = states.acceleration[index % len(states.acceleration)]
        paths["rate_factor"], paths["slowed_until"] = effects["rate_factor"][self.slowed_by], self.slowed_steps
        paths["cell"] = np.searchsorted(edges[1:-1], paths["level"], "right")

        dates, births = timeline.dates(np.arange(timeline.steps + 1)), np.array([timeline.start])
        if dynamics.clock.DEPENDS_ON == "age":
            births, rows = _distinct_births(states.born)
            births, paths["clock_row"] = np.append(dates, births), len(dates) + rows
        born = births[:, None]
        clock = dynamics.clock.prepare_elapsed(np.maximum(dates[:-1], born), np.maximum(dates[1:], born), born)
        law = Law(
            simulate_step=address_of(dynamics.process.SIMULATE_STEP, STEP_SIGNATURE),
            constants=np.array(constants, float),
            reads_header=dynamics.process.READS_HEADER,
            is_chain=dynamics.process.DISCRETE,
            restarts_at_renewal=dynamics.clock.restarts_at_renewal,
            start=float(timeline.start),
            step=float(timeline.step),
            clock=np.array(clock(parameters, np), float, order="C"),
            restored=float(dynamics.process.nearest_state(dynamics.shape.lamperti(self.cells.restored, parameters))),
            edges=edges,
            effects=effects,
            damage_table=damage_table,
        )
        return law, paths


def _births(states: States, born: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(born) | (not states.dynamics.clock.restarts_at_renewal), states.born, born)


def _distinct_births(born: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At most `_MOST_AGES` dates, and the nearest to each of these."""
    births = np.unique(born)
    births = births[summaries.evenly(len(births), min(len(births), _MOST_AGES))]
    return births, np.searchsorted((births[1:] + births[:-1]) / 2, born)
