"""The whole fleet's pace wanders: its logarithm takes a random step from each era to the next.

The records are cut into equal eras, and the rates are those of the last, so recent years decide the forecast. The walk
goes on, with steps of the size seen so far, for as many eras again; and then holds still.
"""

from typing import Any

import numpy as np

from bayesrel.degradation.model.clocks.clock import Clock, period
from bayesrel.degradation.model.part import Parameters, Sizes
from bayesrel.degradation.model.shapes.shape import Prepared
from bayesrel.degradation.model.specification import Specification
from bayesrel.degradation.records.fleet import Fleet
from bayesrel.degradation.settings import Model
from bayesrel.errors import InputError
from bayesrel.inference.priors import Parameter, normal
from bayesrel.report.words import Meaning

_FEWEST_ERAS, _MOST_ERAS, _CHANGES_PER_ERA = 2, 5, 40
_KEY = 'model.clock = "wander"'


class Wander(Clock):
    DESCRIPTION = (
        "The whole fleet's speed has wandered, as the chart shows. Rates are those of the latest records, and the "
        "forecast lets the speed wander on."
    )
    MEANINGS = {
        "wander_sd": Meaning(
            "Wandering of the fleet's speed", "", "The typical change in its logarithm, from one era to the next"
        ),
    }
    HIDDEN = ("wander_step", "wander_ahead")
    FOLLOWS = "date"

    def __init__(self, specification: Specification, fleet: Fleet) -> None:
        super().__init__(specification, fleet)
        self.eras, (self.begin, end) = specification.constant("eras"), specification.constant("period")
        self.width = (end - self.begin) / self.eras

    @classmethod
    def refuse(cls, model: Model, fleet: Fleet) -> None:
        cls.constants(model, fleet)

    @classmethod
    def constants(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        """No era is much shorter than the usual gap between readings, which could not tell it from its neighbours."""
        (begin, end), gaps = period(fleet, _KEY), fleet.changes["elapsed"]
        room = int((end - begin) / gaps[gaps > 0].median() + 0.25)
        if room < _FEWEST_ERAS:
            raise InputError(f"{_KEY} needs records that span two rounds of change or more. Take it out of the study.")
        eras = min(room, _MOST_ERAS, max(len(gaps) // _CHANGES_PER_ERA, _FEWEST_ERAS))
        return {"period": (begin, end), "eras": eras}

    def parameters(self, typical: Sizes) -> dict[str, Parameter]:
        return {f"wander_step[{era}]": Parameter(normal(0, 0.5)) for era in range(1, self.eras)}

    def derived(self, draws: Parameters, rng: np.random.Generator) -> dict[str, np.ndarray]:
        size = np.sqrt(np.mean(draws["wander_step"] ** 2, axis=-1))
        ahead = {f"wander_ahead[{era + 1}]": size * rng.standard_normal(size.shape) for era in range(self.eras)}
        return {"wander_sd": size, **ahead}

    def _speeds(self, parameters: Parameters, xp: Any) -> Any:
        """In each era; and in those to come, once they have been drawn."""
        back_from_last = -np.tri(self.eras - 1, self.eras)
        logs = xp.dot(parameters["wander_step"], back_from_last)
        if "wander_ahead" in parameters:
            logs = np.concatenate([logs, np.cumsum(parameters["wander_ahead"], axis=-1)], axis=-1)
        return xp.exp(logs)

    def _shown(self, date: Any, speeds: Any, eras: int, xp: Any) -> Any:
        place = (np.asarray(date) - self.begin) / self.width
        era = np.clip(place, 0, eras - 1).astype(int)
        at_ends, index = xp.cumsum(speeds, axis=-1), (era,)
        if speeds.ndim > 1:  # stacked
            at_ends, speeds = at_ends[:, 0, 0], speeds[:, 0, 0]
            index = np.arange(len(speeds))[:, None, None], era  # type: ignore[assignment]
        return self.width * (at_ends[index] - (era + 1 - place) * speeds[index])

    def timing(self, since: Any, until: Any, born: Any) -> Prepared:
        def elapsed(parameters: Parameters, xp: Any) -> Any:
            speeds, eras = self._speeds(parameters, xp), self.eras * (2 if "wander_ahead" in parameters else 1)
            return xp.maximum(self._shown(until, speeds, eras, xp) - self._shown(since, speeds, eras, xp), 0.0)

        return elapsed
