"""A continuous-time Markov chain on the grades (Tsuda, Kaito, Aoki and Kobayashi 2006).

An asset leaves grade k for k + 1 at `worsening_rate[k]`, and for k - 1 at `improvement_rate`. With Q the generator of
those rates, its transition matrix is

    P(τ) = exp(Q × intensity × τ).

Covariates and the random effect multiply the intensity, and so all of the rates together.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayesrel.degradation.filters.hidden_markov_kernels import (
    generator_matrix,
    split_position,
    table_position,
    tabulate_transitions,
)
from bayesrel.degradation.model.part import Parameters, TypicalScales
from bayesrel.degradation.model.processes.base import (
    FirstPassage,
    IntensityProcess,
    ProcessState,
    TiltedPaths,
    broadcast_contiguous,
)
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Model
from bayesrel.errors import InputError, first_few
from bayesrel.inference.priors import Parameter, halfnormal, lognormal
from bayesrel.report.words import Meaning
from bayesrel.runtime.jit import njit


@njit(inline="always")
def _exit_rates(rates: np.ndarray, grade: int) -> tuple[float, float]:
    """The rates of worsening and of improving from a grade. `rates` is laid out as `FilterInputs.table`."""
    last = len(rates) // 2 + 1
    return rates[grade - 1] if grade < last else 0.0, rates[last + grade - 3] if grade > 1 else 0.0


@njit(inline="always")
def _gillespie(rates: np.ndarray, grade: int, time: float, rng: np.random.Generator) -> tuple[int, int, int, float]:
    """Simulate the chain for this time, by Gillespie's algorithm.

    Returns the final grade, the worst on the way, the number of moves, and the integral of the exit rate.
    """
    worst, moves, expected = grade, 0, 0.0
    while True:
        worsening, improving = _exit_rates(rates, grade)
        wait = rng.standard_exponential()
        if wait >= time * (worsening + improving):
            return grade, worst, moves, expected + time * (worsening + improving)
        time -= wait / (worsening + improving)
        grade += 1 if not improving or rng.random() * (worsening + improving) < worsening else -1
        worst, moves, expected = max(worst, grade), moves + 1, expected + wait


@njit(_nrt=False)
def _simulate_path(
    rates: np.ndarray,
    level: float,
    creep: float,
    intensity: float,
    elapsed: np.ndarray,
    levels: np.ndarray,
    peaks: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Most steps see no move, so one exponential waiting time is carried from step to step."""
    grade, wait = int(level), rng.standard_exponential()
    worsening, improving = _exit_rates(rates, grade)
    for k in range(len(elapsed)):
        time, worst = intensity * elapsed[k], grade
        while wait < time * (worsening + improving):
            time, wait = time - wait / (worsening + improving), rng.standard_exponential()
            grade += 1 if not improving or rng.random() * (worsening + improving) < worsening else -1
            worst, (worsening, improving) = max(worst, grade), _exit_rates(rates, grade)
        wait -= time * (worsening + improving)
        levels[k], peaks[k] = grade, worst


@njit()
def _advance(rates: np.ndarray, grades: np.ndarray, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    out = np.empty(grades.shape)
    for index in range(len(grades)):
        set_rates = rates[index]
        for i in np.ndindex(grades.shape[1:]):
            out[index, i[0], i[1]] = _gillespie(
                set_rates, int(grades[index, i[0], i[1]]), times[index, i[0], i[1]], rng
            )[0]
    return out


@njit()
def _simulate_steps(rates: np.ndarray, grades: np.ndarray, steps: np.ndarray, rng: np.random.Generator) -> Any:
    """The grade after each step and the worst within it; and each path's moves and integrated exit rate."""
    levels, worst = np.empty(steps.shape), np.empty(steps.shape)
    moves, expected = np.zeros(grades.shape), np.zeros(grades.shape)
    for index, draw in np.ndindex(steps.shape[:2]):
        set_rates, grade = rates[index], int(grades[index, draw, 0])
        for step in range(steps.shape[2]):
            grade, worst[index, draw, step], made, due = _gillespie(set_rates, grade, steps[index, draw, step], rng)
            levels[index, draw, step] = grade
            moves[index, draw, 0] += made
            expected[index, draw, 0] += due
    return levels, worst, moves, expected


@njit()
def _absorption_probability(
    tables: np.ndarray, shortest: np.ndarray, grades: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Interpolate `tables`, the probability of having reached the limit, of shape (set, grade, time)."""
    out = np.empty(grades.shape)
    for i in np.ndindex(grades.shape):
        grade = int(grades[i]) - 1
        if grade >= tables.shape[1] or times[i] <= 0:
            out[i] = grade >= tables.shape[1]
            continue
        entry, fraction = split_position(table_position(shortest[i[0]], times[i]), tables.shape[2])
        out[i] = min(tables[i[0], grade, entry] * (1 - fraction) + tables[i[0], grade, entry + 1] * fraction, 1.0)
    return out


class Markov(IntensityProcess):
    DESCRIPTION = "An asset stays in its grade for a random time, and then moves to the next."
    MEANINGS = IntensityProcess.MEANINGS | {
        "worsening_rate": Meaning("Rate of leaving grade", "per {time}", "Moves to the next worse grade"),
        "improvement_rate": Meaning(
            "Rate of improving", "per {time}", "Moves to a better grade, with no recorded repair"
        ),
        "stay": Meaning("Mean stay in grade", "{time}s"),
        "drift": Meaning(
            "Mean rate of worsening", "grades per {time}", "For assets graded as the fleet's were at first"
        ),
    }
    SIMULATE_PATH = staticmethod(_simulate_path)
    POSITIVE = ("worsening_rate",)
    DISCRETE = True

    @classmethod
    def with_defaults(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        """The chain has a rate for each grade and its own initial distribution, so it takes no shape or start."""
        seen = bool((fleet.changes["worsening"] < 0).any())
        return {
            "shape": model.shape or "constant",
            "start": "reading",
            "improvements": seen if model.improvements is None else model.improvements,
        }

    @classmethod
    def can_improve(cls, model: Model) -> bool:
        return bool(model.improvements)

    @classmethod
    def refuse(cls, model: Model, fleet: Fleet) -> None:
        if not fleet.measure.grades:
            raise InputError('Process "markov" is for grades. List them in data.grades, from best to worst.')
        if model.shape != "constant" or model.errors == "heavy":
            raise InputError(
                'Process "markov" has a rate for each grade, and its errors are neighbouring grades. Take model.shape '
                "and model.errors out of the study."
            )
        changes = fleet.changes
        if problems := [
            f"{fleet.place(event)}: this reading is {-event.worsening:.0f} grades better than the one before, which "
            "misgrading cannot explain. If the asset was repaired, say so in [data.repairs]. Otherwise set "
            "model.improvements = true."
            for event in changes[(changes["worsening"] < -2) & (not model.improvements)].itertuples()
        ]:
            raise InputError(*first_few(problems))

    @classmethod
    def constants(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        firsts = fleet.readings.groupby("path")["value"].first().to_numpy(int)
        counts = np.bincount(firsts - 1, minlength=len(fleet.measure.grades)) + 0.5
        return {"first_shares": (counts / counts.sum()).tolist()}

    def parameters(self, typical: TypicalScales) -> dict[str, Parameter]:
        """Each rate's starting value is the grade's moves over its exposure time, shrunk towards the overall rate."""
        changes, names = self.fleet.changes, self.measure.grades
        before, moved = (changes["value"] - changes["worsening"]).to_numpy(int) - 1, changes["worsening"].clip(lower=0)
        moves, time = (np.bincount(before, column, len(names)) for column in (moved, changes["elapsed"]))
        usual = max((moves[:-1].sum() + 1) / (time[:-1].sum() + 1 / typical.growth), typical.growth)
        guesses = (moves + 2) / (time + 2 / usual)
        rates = {
            f"worsening_rate[{name}]": Parameter(lognormal(usual, 1.2), True, float(approximate_random_effect))
            for name, approximate_random_effect in zip(names[:-1], guesses, strict=False)
        }
        if self.model.improvements:
            rates["improvement_rate"] = Parameter(halfnormal(usual / 2), True, 0.1 * usual)
        return rates

    def _generator(self, parameters: Parameters) -> np.ndarray:
        return generator_matrix(*np.split(self.transition_rates(parameters, np), 2, axis=-1))

    def _net_rates(self, parameters: Parameters) -> np.ndarray:
        """The mean worsening in unit time from each grade."""
        return self._generator(parameters) @ np.arange(len(self.measure.grades))

    def derived(self, draws: Parameters, rng: np.random.Generator) -> dict[str, np.ndarray]:
        leaving = -np.diagonal(self._generator(draws), axis1=-2, axis2=-1)
        stays = {f"stay[{name}]": 1 / leaving[..., grade] for grade, name in enumerate(self.measure.grades[:-1])}
        return {"drift": self._net_rates(draws) @ self.specification.constant("first_shares"), **stays}

    def rates(self, parameters: Parameters, effect: Any, xp: Any) -> tuple[Any, Any, Any]:
        return xp.zeros_like(effect), self.intensity_factor(parameters, effect, xp), 0.0

    def transition_rates(self, parameters: Parameters, xp: Any) -> Any:
        worsening = parameters["worsening_rate"]
        improving = xp.zeros_like(worsening) + xp.expand_dims(parameters.get("improvement_rate", np.zeros(())), -1)
        return xp.concatenate([worsening, improving], axis=-1)

    def nearest_state(self, levels: Any) -> Any:
        return np.clip(np.floor(levels + 0.5), 1, len(self.measure.grades))

    def advance(self, states: ProcessState, levels: np.ndarray, elapsed: Any, rng: np.random.Generator) -> np.ndarray:
        rates = np.ascontiguousarray(self.transition_rates(states.stacked, np)[:, 0, 0])
        return _advance(rates, *broadcast_contiguous(levels, states.intensity * elapsed), rng)

    def tilted_paths(
        self, states: ProcessState, steps: np.ndarray, tilt: np.ndarray, rng: np.random.Generator
    ) -> TiltedPaths:
        """The proposal multiplies all the rates by one factor."""
        rates = np.ascontiguousarray(self.transition_rates(states.stacked, np)[:, 0, 0])
        usual = states.stacked["worsening_rate"].mean(-1) * states.intensity * steps.sum(-1, keepdims=True)

        def factor(tilts: np.ndarray) -> np.ndarray:
            excess = tilts / np.sqrt(np.maximum(usual, 1e-6))
            return 1 + excess + excess**2 / 6

        (grades,) = broadcast_contiguous(states.level)
        (times,) = broadcast_contiguous(factor(tilt) * states.intensity * steps)
        levels, worst, moves, expected = _simulate_steps(rates, grades, times, rng)
        expected /= factor(tilt)
        return TiltedPaths(
            levels,
            lambda side: worst[..., 1:] if side > 0 else np.minimum(levels[..., 1:], levels[..., :-1]),
            lambda tilts: moves * np.log(factor(tilts)) - (factor(tilts) - 1) * expected,
        )

    def first_passage(self, states: ProcessState, limit: np.ndarray) -> FirstPassage:
        """The probability of absorption, in the chain whose limiting grade is made absorbing."""
        grades_within = int(limit.flat[0])
        generators = np.array(self._generator(states.stacked)[:, 0, 0, : grades_within + 1, : grades_within + 1])
        generators[:, -1] = 0.0
        tables, shortest = [], []
        for generator in generators:
            table = tabulate_transitions(generator, np.inf)
            tables.append(table.matrices[:, 1:-2, -2].T.astype(np.float32))
            shortest.append(table.shortest)
        reached, starts = np.array(tables), np.array(shortest)
        return lambda subset, elapsed: _absorption_probability(
            reached, starts, *broadcast_contiguous(subset.level, subset.intensity * elapsed)
        )

    def drift(self, states: ProcessState) -> np.ndarray:
        by_grade = self._net_rates(states.stacked)[:, 0, 0]
        return states.intensity * by_grade[np.arange(len(by_grade))[:, None, None], states.level.astype(int) - 1]

    def typical_rate(self, states: ProcessState, start: float, limit: float) -> float:
        rates = np.median(states.stacked["worsening_rate"], axis=0).ravel()
        stays = 1 / rates[int(self.nearest_state(start)) - 1 : int(limit)]
        return float(np.mean(states.intensity)) * (limit - start) / stays.sum()

    def simulator_constants(self, states: ProcessState, index: int) -> np.ndarray:
        return self.transition_rates(states.parameters[index], np)

    def result_tables(self, draws: Parameters) -> dict[str, tuple[pd.DataFrame, str, np.ndarray]]:
        """The transition probabilities in unit time and the mean stays, for an asset of average intensity."""
        names, probabilities = self.measure.grades, linalg.expm(self._generator(draws)).clip(0, 1)
        pairs = pd.MultiIndex.from_product([names, names], names=["from", "to"]).to_frame(index=False)
        return {
            "transitions": (pairs, "probability", probabilities.reshape(len(probabilities), -1)),
            "stays": (pd.DataFrame({"grade": names[:-1]}), "mean_stay", draws["stay"]),
        }
