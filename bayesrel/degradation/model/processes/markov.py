"""A continuous-time Markov chain on the grades. An asset moves one grade at a time, at that grade's own rate.

Covariates and an asset's own factor scale all of its rates together.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayesrel.degradation.filters import transitions
from bayesrel.degradation.filters.grades import Grades
from bayesrel.degradation.filters.paths import Filter
from bayesrel.degradation.filters.transitions import between, place
from bayesrel.degradation.model.part import Parameters, Sizes
from bayesrel.degradation.model.processes.process import Paced, Passage, Strained, in_full
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Model
from bayesrel.errors import InputError, first_few
from bayesrel.inference.priors import Parameter, halfnormal, lognormal
from bayesrel.report.words import Meaning
from bayesrel.runtime.jit import njit

if TYPE_CHECKING:
    from bayesrel.degradation.model.dynamics import Dynamics
    from bayesrel.degradation.model.states import States


@njit(inline="always")
def _leaving(rates: np.ndarray, grade: int) -> tuple[float, float]:
    """The rates of worsening and of improving."""
    last = len(rates) // 2 + 1
    return rates[grade - 1] if grade < last else 0.0, rates[last + grade - 3] if grade > 1 else 0.0


@njit(inline="always")
def _run(rates: np.ndarray, grade: int, time: float, rng: np.random.Generator) -> tuple[int, int, int, float]:
    """The grade after this time; the worst on the way; and the moves made, and expected along that way.

    `rates` are as in `Inputs.table`.
    """
    worst, moves, expected = grade, 0, 0.0
    while True:
        worsening, improving = _leaving(rates, grade)
        wait = rng.standard_exponential()
        if wait >= time * (worsening + improving):
            return grade, worst, moves, expected + time * (worsening + improving)
        time -= wait / (worsening + improving)
        grade += 1 if not improving or rng.random() * (worsening + improving) < worsening else -1
        worst, moves, expected = max(worst, grade), moves + 1, expected + wait


@njit(_nrt=False)
def _grow(
    table: np.ndarray,
    level: float,
    creep: float,
    pace: float,
    elapsed: np.ndarray,
    levels: np.ndarray,
    peaks: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Most steps see no move, so the wait for the next is carried from one to another."""
    grade, wait = int(level), rng.standard_exponential()
    worsening, improving = _leaving(table, grade)
    for k in range(len(elapsed)):
        time, worst = pace * elapsed[k], grade
        while wait < time * (worsening + improving):
            time, wait = time - wait / (worsening + improving), rng.standard_exponential()
            grade += 1 if not improving or rng.random() * (worsening + improving) < worsening else -1
            worst, (worsening, improving) = max(worst, grade), _leaving(table, grade)
        wait -= time * (worsening + improving)
        levels[k], peaks[k] = grade, worst


@njit()
def _advance(rates: np.ndarray, grades: np.ndarray, times: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    out = np.empty(grades.shape)
    for index in range(len(grades)):
        own = rates[index]
        for i in np.ndindex(grades.shape[1:]):
            out[index, i[0], i[1]] = _run(own, int(grades[index, i[0], i[1]]), times[index, i[0], i[1]], rng)[0]
    return out


@njit()
def _walk(rates: np.ndarray, grades: np.ndarray, steps: np.ndarray, rng: np.random.Generator) -> Any:
    """The grades after each step, and the worst within it; and each path's moves, made and expected."""
    levels, worst = np.empty(steps.shape), np.empty(steps.shape)
    moves, expected = np.zeros(grades.shape), np.zeros(grades.shape)
    for index, draw in np.ndindex(steps.shape[:2]):
        own, grade = rates[index], int(grades[index, draw, 0])
        for step in range(steps.shape[2]):
            grade, worst[index, draw, step], made, due = _run(own, grade, steps[index, draw, step], rng)
            levels[index, draw, step] = grade
            moves[index, draw, 0] += made
            expected[index, draw, 0] += due
    return levels, worst, moves, expected


@njit()
def _absorbed(tables: np.ndarray, shortest: np.ndarray, grades: np.ndarray, times: np.ndarray) -> np.ndarray:
    """`tables` holds the chance of having reached the limit, by set of parameters, grade and time."""
    out = np.empty(grades.shape)
    for i in np.ndindex(grades.shape):
        grade = int(grades[i]) - 1
        if grade >= tables.shape[1] or times[i] <= 0:
            out[i] = grade >= tables.shape[1]
            continue
        entry, way = between(place(shortest[i[0]], times[i]), tables.shape[2])
        out[i] = min(tables[i[0], grade, entry] * (1 - way) + tables[i[0], grade, entry + 1] * way, 1.0)
    return out


class Markov(Paced):
    DESCRIPTION = "An asset stays in its grade for a random time, and then moves to the next."
    MEANINGS = Paced.MEANINGS | {
        "worsening_rate": Meaning("Rate of leaving grade", "per {time}", "Moves to the next worse grade"),
        "improvement_rate": Meaning(
            "Rate of improving", "per {time}", "Moves to a better grade, with no recorded repair"
        ),
        "stay": Meaning("Mean stay in grade", "{time}s"),
        "drift": Meaning(
            "Mean rate of worsening", "grades per {time}", "For assets graded as the fleet's were at first"
        ),
    }
    GROW = staticmethod(_grow)
    POSITIVE = ("worsening_rate",)
    WHOLE_GRADES = True

    @classmethod
    def with_defaults(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        """The chain has a rate for each grade, and the fleet's first grades, so it needs no shape or start."""
        seen = bool((fleet.changes["worsening"] < 0).any())
        return {
            "shape": model.shape or "constant",
            "start": "reading",
            "improvements": seen if model.improvements is None else model.improvements,
        }

    @classmethod
    def heals(cls, model: Model) -> bool:
        return bool(model.improvements)

    @classmethod
    def reading_kind(cls, model: Model) -> str:
        return "misgraded" if model.reading_error else "exact"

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

    def parameters(self, typical: Sizes) -> dict[str, Parameter]:
        """Each search starts from the grade's own moves over its own time, drawn towards those of all grades."""
        changes, names = self.fleet.changes, self.measure.grades
        before, moved = (changes["value"] - changes["worsening"]).to_numpy(int) - 1, changes["worsening"].clip(lower=0)
        moves, time = (np.bincount(before, column, len(names)) for column in (moved, changes["elapsed"]))
        usual = max((moves[:-1].sum() + 1) / (time[:-1].sum() + 1 / typical.growth), typical.growth)
        guesses = (moves + 2) / (time + 2 / usual)
        rates = {
            f"worsening_rate[{name}]": Parameter(lognormal(usual, 1.2), True, float(guess))
            for name, guess in zip(names[:-1], guesses, strict=False)
        }
        if self.model.improvements:
            rates["improvement_rate"] = Parameter(halfnormal(usual / 2), True, 0.1 * usual)
        return rates

    def _generator(self, parameters: Parameters) -> np.ndarray:
        return transitions.generator(*np.split(self.chain_rates(parameters, np), 2, axis=-1))

    def _net_rates(self, parameters: Parameters) -> np.ndarray:
        """The mean worsening in unit time from each grade."""
        return self._generator(parameters) @ np.arange(len(self.measure.grades))

    def derived(self, draws: Parameters, rng: np.random.Generator) -> dict[str, np.ndarray]:
        leaving = -np.diagonal(self._generator(draws), axis1=-2, axis2=-1)
        stays = {f"stay[{name}]": 1 / leaving[..., grade] for grade, name in enumerate(self.measure.grades[:-1])}
        return {"drift": self._net_rates(draws) @ self.specification.constant("first_shares"), **stays}

    def rates(self, parameters: Parameters, effect: Any, xp: Any) -> tuple[Any, Any, Any]:
        return xp.zeros_like(effect), self.pace_factor(parameters, effect, xp), 0.0

    def chain_rates(self, parameters: Parameters, xp: Any) -> Any:
        worsening = parameters["worsening_rate"]
        improving = xp.zeros_like(worsening) + xp.expand_dims(parameters.get("improvement_rate", np.zeros(())), -1)
        return xp.concatenate([worsening, improving], axis=-1)

    def likelihood(self, dynamics: "Dynamics") -> Filter:
        grade = self.settle(dynamics.rows["value"].fillna(self.model.initial).to_numpy()).astype(np.int64)
        return Grades(dynamics.paths, grade, np.pad(self.specification.constant("first_shares"), 1), dynamics.twins)

    def settle(self, levels: Any) -> Any:
        return np.clip(np.floor(levels + 0.5), 1, len(self.measure.grades))

    def advance(self, states: "States", levels: np.ndarray, elapsed: Any, rng: np.random.Generator) -> np.ndarray:
        rates = np.ascontiguousarray(self.chain_rates(states.stacked, np)[:, 0, 0])
        return _advance(rates, *in_full(levels, states.pace * elapsed), rng)

    def strained(self, states: "States", steps: np.ndarray, strain: np.ndarray, rng: np.random.Generator) -> Strained:
        """All the rates are higher by a factor."""
        rates = np.ascontiguousarray(self.chain_rates(states.stacked, np)[:, 0, 0])
        usual = states.stacked["worsening_rate"].mean(-1) * states.pace * steps.sum(-1, keepdims=True)

        def factor(strains: np.ndarray) -> np.ndarray:
            excess = strains / np.sqrt(np.maximum(usual, 1e-6))
            return 1 + excess + excess**2 / 6

        grades, times = *in_full(states.level), *in_full(factor(strain) * states.pace * steps)
        levels, worst, moves, expected = _walk(rates, grades, times, rng)
        expected /= factor(strain)
        return Strained(
            levels,
            lambda side: worst[..., 1:] if side > 0 else np.minimum(levels[..., 1:], levels[..., :-1]),
            lambda strains: moves * np.log(factor(strains)) - (factor(strains) - 1) * expected,
        )

    def passage(self, states: "States", limit: np.ndarray) -> Passage:
        """That of the chain in which the limit's grade is never left."""
        short_of = int(limit.flat[0])
        generators = np.array(self._generator(states.stacked)[:, 0, 0, : short_of + 1, : short_of + 1])
        generators[:, -1] = 0.0
        tables, shortest = [], []
        for generator in generators:
            table = transitions.tabulate(generator, np.inf)
            tables.append(table.matrices[:, 1:-2, -2].T.astype(np.float32))
            shortest.append(table.shortest)
        reached, starts = np.array(tables), np.array(shortest)
        return lambda some, elapsed: _absorbed(reached, starts, *in_full(some.level, some.pace * elapsed))

    def drift(self, states: "States") -> np.ndarray:
        by_grade = self._net_rates(states.stacked)[:, 0, 0]
        return states.pace * by_grade[np.arange(len(by_grade))[:, None, None], states.level.astype(int) - 1]

    def headway(self, states: "States", start: float, limit: float) -> float:
        stays = (
            1 / np.median(states.stacked["worsening_rate"], axis=0).ravel()[int(self.settle(start)) - 1 : int(limit)]
        )
        return float(np.mean(states.pace)) * (limit - start) / stays.sum()

    def table(self, states: "States", index: int) -> np.ndarray:
        return self.chain_rates(states.parameters[index], np)

    def tables(self, draws: Parameters) -> dict[str, tuple[pd.DataFrame, str, np.ndarray]]:
        """For an asset of average pace."""
        names, chances = self.measure.grades, linalg.expm(self._generator(draws)).clip(0, 1)
        pairs = pd.MultiIndex.from_product([names, names], names=["from", "to"]).to_frame(index=False)
        return {
            "transitions": (pairs, "probability", chances.reshape(len(chances), -1)),
            "stays": (pd.DataFrame({"grade": names[:-1]}), "mean_stay", draws["stay"]),
        }
