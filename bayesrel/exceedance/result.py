"""Everything that a run of an exceedance study found."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, NotRequired, Self

import pandas as pd

from bayesrel.analysis.result import StudyResult
from bayesrel.exceedance.curves import Band, DesignCurves, UpperTail
from bayesrel.exceedance.decision import Sizing, SizingSummary, size
from bayesrel.exceedance.fit import DemandFit, FamilyProbability
from bayesrel.exceedance.forecast import Drive
from bayesrel.exceedance.predictive_checks import share_as_percent
from bayesrel.exceedance.settings import Plan, Study
from bayesrel.probability.summaries import Estimate

__all__ = ["Band", "ExceedanceResult", "UpperTail", "share_as_percent"]


class Summary(SizingSummary):
    """The analysis's keys of `summary.json`."""

    shares: NotRequired[list[dict[str, Any]]]
    """The rows of `shares.csv`. This key and the next are there if there are records."""
    families: NotRequired[list[FamilyProbability]]
    parameters: NotRequired[dict[str, Estimate]]
    run_check: NotRequired[list[dict[str, Any]]]
    """The fields of each `RunTest` but its lengths. The key is there if runs are logged."""


@dataclass(frozen=True, kw_only=True)
class ExceedanceResult(StudyResult[Study, DemandFit]):
    """The sizing of a plant, with the curves that its report draws.

    The headline case is the longest drive, at the reference advance rate.
    """

    plan: Plan
    start: float
    """The chainage at which the drive begins."""
    sizing: Sizing
    featured_capacity: float
    """The capacity that the report describes: the recommended one, or else the withheld one, or else the middle one."""
    design_curves: DesignCurves
    upper_tail: UpperTail | None
    """None if no demands are recorded."""

    @classmethod
    def of(cls, study: Study, drive: Drive, notes: list[str]) -> Self:
        """Size the plant for a drive, and compute the curves."""
        sizing = size(drive, study.costs)
        middle = drive.capacities[len(drive.capacities) // 2]
        featured = sizing.summary["recommended"] or sizing.summary["withheld"] or middle
        return cls(
            study=study,
            fit=drive.fit,
            notes=notes,
            warnings=sizing.warnings,
            plan=drive.plan,
            start=drive.start,
            sizing=sizing,
            featured_capacity=featured,
            design_curves=DesignCurves.of(drive, featured),
            upper_tail=UpperTail.of(drive) if len(drive.fit.demands) else None,
        )

    @property
    def length(self) -> float:
        """The length of the longest drive."""
        return self.sizing.summary["length"]

    @property
    def max_exceeded_length(self) -> float | None:
        """The exceeded length that `plan.max_share` allows in the longest drive."""
        return self.plan.max_share and self.plan.max_share * self.length

    @cached_property
    def headline_forecast(self) -> pd.DataFrame:
        """The rows of `exceedance.csv` for the headline case, in order of capacity.

        The further column `stationary_length` is the mean exceeded length from an unknown start.
        """
        rows = self._headline(self.sizing.exceedance)
        return rows.assign(stationary_length=rows["p_point"] * self.length)

    @cached_property
    def headline_options(self) -> pd.DataFrame:
        """The rows of `options.csv` for the headline case, in order of capacity."""
        return self._headline(self.sizing.options)

    @cached_property
    def headline_shares(self) -> pd.DataFrame:
        """The rows of `shares.csv` at the reference advance rate."""
        return self._at_reference_rate(self.sizing.shares)

    @property
    def summary(self) -> Summary:
        summary: Summary = {**self.sizing.summary}
        if self.fit.has_records:
            summary["shares"] = self.sizing.shares.to_dict("records")
            summary["families"] = self.fit.families
        summary["parameters"] = self.fit.posterior.estimates()
        if len(self.fit.runs):
            tests = map(asdict, self.sizing.run_tests)
            summary["run_check"] = [{key: value for key, value in test.items() if key != "lengths"} for test in tests]
        return summary

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"exceedance": self.sizing.exceedance}
        if self.study.costs or self.plan.max_probability or self.plan.max_share:
            tables["options"] = self.sizing.options
        if self.fit.has_records:
            tables["shares"] = self.sizing.shares
        return tables

    @property
    def units(self) -> dict[str, str]:
        study = self.study
        return {
            "capacity": study.demand.unit or ("m²" if study.plant else ""),
            "advance_rate": "cm/min" if study.plant else "",
            "cost": study.costs.currency if study.costs else "",
            "delay_days": "days",
            **dict.fromkeys(["length", "exceeded_length", "mean_run", "one_drive"], study.demand.length_unit),
        }

    def _at_reference_rate(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["advance_rate"] == self.study.demand.advance_rate] if "advance_rate" in table else table

    def _headline(self, table: pd.DataFrame) -> pd.DataFrame:
        rows = self._at_reference_rate(table[table["length"] == self.length])
        return rows.drop_duplicates("capacity").sort_values("capacity")
