"""Starts: the distribution of the state at which a path begins."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.degradation.filters.base import AS_NEW, CENSORED_START, FIRST_READING, FLEET_START, NEXT_READING
from bayesrel.degradation.model.part import Parameters, Part, Specification, TypicalScales
from bayesrel.degradation.model.processes import PROCESSES
from bayesrel.degradation.model.shapes import Shape
from bayesrel.degradation.records.fleet import BUILT, READING, Fleet
from bayesrel.degradation.settings import Model
from bayesrel.errors import InputError
from bayesrel.inference.priors import Parameter, Prior, halfnormal, lognormal, normal
from bayesrel.report.words import Meaning

_FEWEST_ASSETS = 5
_NARROWEST_BAND = 1e-3


def _insert_start_rows(rows: pd.DataFrame, chosen: np.ndarray, **start: Any) -> pd.DataFrame:
    """Insert a row with the columns `start` before each chosen row, which then continues that path."""
    continued = rows.assign(kind=rows["kind"].mask(chosen, NEXT_READING))
    return pd.concat([rows[chosen].assign(**start), continued]).sort_index(kind="stable")


class FirstReadingStart(Part):
    """A path starts as new at its construction date, and otherwise has a flat prior before its first reading.

    The as-new state is `model.initial`, or else Normal(initial, initial_sd²). If a first reading is censored, a flat
    prior would be improper, so that state is half-normal beyond the limit with the scale `censored_sd`. If it is a
    grade, the fit learns where in their grades the first states lie; see `first_ends`.

    This is also the base class of the other kind.
    """

    MEANINGS = {
        "initial": Meaning("State when new", "{reading}"),
        "initial_sd": Meaning("Variation of the state when new", "{error}", "A standard deviation"),
        "censored_sd": Meaning(
            "Spread beyond a limit",
            "{error}",
            "For a first reading such as below 0.2, how far the true value lies from 0.2",
        ),
        "first_position": Meaning(
            "Position within the first grade",
            "",
            "From 0, if assets had just entered the grade in which they were first seen, to 0.5, if evenly spread",
        ),
    }

    def __init__(self, specification: Specification, fleet: Fleet, shape: Shape) -> None:
        super().__init__(specification, fleet)
        self.shape = shape
        """The shape on whose Lamperti scale the first states are normal."""

    @classmethod
    def constants(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        """`first_grades` lists the grades that begin a path with a later reading, and so inform `first_position`."""
        if not fleet.measure.grades or PROCESSES[model.process].DISCRETE:
            return {}
        is_followed = cls._is_first_reading(fleet) & fleet.path.duplicated(keep="last")
        return {"first_grades": sorted(set(fleet.events["value"][is_followed]))}

    def parameters(self, typical: TypicalScales) -> dict[str, Parameter]:
        parameters = self._as_new_parameters(typical)
        if self.fleet.censoring[self._is_first_reading(self.fleet)].any():
            parameters["censored_sd"] = Parameter(halfnormal(max(typical.spread, typical.noise)), True)
        if self._first_grades:
            # Beyond an even spread, records can hardly tell a late start from fast wear, and the rate comes out low.
            # A search from an early start can end where the best grade has no width, so it begins near an even spread.
            parameters["first_position"] = Parameter(Prior(distribution="uniform", lower=0, upper=0.5), guess=0.45)
        return parameters

    @classmethod
    def _is_first_reading(cls, fleet: Fleet) -> pd.Series:
        """For each event, whether it is a reading that nothing precedes on its path."""
        before = fleet.events.groupby("asset")["event"].shift()
        return (fleet.events["event"] == READING) & ~before.isin([READING, BUILT])

    @property
    def _first_grades(self) -> list[float]:
        return getattr(self.specification, "first_grades", [])

    def first_ends(self, rows: pd.DataFrame) -> Callable[[list[Any], Parameters, Any], list[Any]]:
        """A function that narrows the two ends of each row's reading, where that row begins a path with a grade.

        The state is uniform over a band whose centre lies the fraction p = `first_position` through the grade, and
        whose width is (4p(1 - p))² of the grade's. That is the whole grade at p = ½, and one edge of it at 0 or 1.
        """
        is_narrowed = ((rows["kind"] == FIRST_READING) & rows["value"].isin(self._first_grades)).to_numpy()

        def narrowed(ends: list[Any], parameters: Parameters, xp: Any) -> list[Any]:
            if not is_narrowed.any():
                return ends
            position, (lower, upper) = parameters.get("first_position", 0.5), ends
            half = xp.maximum((4 * position * (1 - position)) ** 2, _NARROWEST_BAND) / 2
            band = (lower + (position + side * half) * (upper - lower) for side in (-1, 1))
            return [xp.where(is_narrowed, edge, end) for edge, end in zip(band, ends, strict=True)]

        return narrowed

    def _as_new_parameters(self, typical: TypicalScales) -> dict[str, Parameter]:
        if self.model.initial is not None or not (self.fleet.events["event"] == BUILT).any():
            return {}
        best, width = self.measure.sign * typical.best, 2 * max(typical.spread, typical.noise)
        prior = lognormal(np.exp(best), width) if self.shape.LOGARITHMIC else normal(best, width)
        return {
            "initial": Parameter(prior, self.shape.LOGARITHMIC),
            "initial_sd": Parameter(halfnormal(width / 4), True),
        }

    def as_new(self, parameters: Parameters) -> Any:
        """The typical as-new state in the user's units, or None if nothing says what it is."""
        return parameters.get("initial", self.model.initial)

    def insert_starts(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The filters' rows, with a start inserted before each first reading that needs one."""
        if "censored" not in rows:
            return rows
        return _insert_start_rows(
            rows, ((rows["kind"] == FIRST_READING) & (rows["censored"] != 0)).to_numpy(), kind=np.int8(CENSORED_START)
        )

    def level(self, kind: int, parameters: Parameters, xp: Any) -> Any:
        """The mean level at a start of this kind."""
        assert kind == AS_NEW
        return self.shape.lamperti(self.as_new(parameters), parameters, xp)


def _first_values(fleet: Fleet) -> pd.Series:
    """The first reading of each asset whose records begin with one, and not with a construction or a repair."""
    firsts = fleet.events.groupby("asset").head(1)
    return firsts["value"][firsts["event"] == READING]


class FleetStart(FirstReadingStart):
    """The state at an asset's first reading is Normal(first_mean, first_sd²) on the Lamperti scale.

    An asset with one or two noisy readings is then shrunk towards the fleet. One that is first seen on a bound of the
    scale, such as with no cracking, may lie some way short of the bound, which gives it a slow start.
    """

    DESCRIPTION = "Assets are assumed to start in similar conditions."
    MEANINGS = FirstReadingStart.MEANINGS | {
        "first_mean": Meaning("Typical first state", "{reading}", "At an asset's first reading"),
        "first_sd": Meaning("Variation of the first state", "{error}", "A standard deviation"),
    }

    @classmethod
    def refuse(cls, model: Model, fleet: Fleet) -> None:
        values = _first_values(fleet)
        if len(values) < _FEWEST_ASSETS or values.nunique() < 2:
            raise InputError(
                f'model.start = "fleet" needs {_FEWEST_ASSETS} or more assets without a construction date, whose first '
                "readings differ. Take it out of the study."
            )

    @classmethod
    def constants(cls, model: Model, fleet: Fleet) -> dict[str, Any]:
        return super().constants(model, fleet) | {"typical_first": float(_first_values(fleet).mean())}

    def parameters(self, typical: TypicalScales) -> dict[str, Parameter]:
        values, centre = _first_values(self.fleet), self.specification.constant("typical_first")
        spread = np.log(values).std() if self.shape.LOGARITHMIC else values.std()
        width = 2 * max(spread, typical.noise)
        prior = lognormal(centre, width) if self.shape.LOGARITHMIC else normal(centre, width)
        return super().parameters(typical) | {
            "first_mean": Parameter(prior, self.shape.LOGARITHMIC),
            "first_sd": Parameter(halfnormal(width), True, 0.9 * spread or None),
        }

    @classmethod
    def _is_first_reading(cls, fleet: Fleet) -> pd.Series:
        return super()._is_first_reading(fleet) & fleet.events["asset"].duplicated()

    def insert_starts(self, rows: pd.DataFrame) -> pd.DataFrame:
        drawn = rows.index.isin(_first_values(self.fleet).index) & (rows["kind"] == FIRST_READING)
        return super().insert_starts(_insert_start_rows(rows, drawn, kind=np.int8(FLEET_START), value=np.nan))

    def level(self, kind: int, parameters: Parameters, xp: Any) -> Any:
        """`first_mean` may lie outside the shape's domain, so the transform is linearised about the mean reading."""
        if kind != FLEET_START:
            return super().level(kind, parameters, xp)
        if self.shape.LOGARITHMIC:
            return self.shape.lamperti(parameters["first_mean"], parameters, xp)
        centre = self.specification.constant("typical_first")
        return self.shape.lamperti(centre, parameters, xp) + self.measure.sign * (parameters["first_mean"] - centre)


STARTS: dict[str, type[FirstReadingStart]] = {"reading": FirstReadingStart, "fleet": FleetStart}
"""By their names in a study, the simplest first."""
