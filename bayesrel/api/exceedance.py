"""Exceedance from Python. Keyword arguments are the study's keys, and a DataFrame may stand for any table."""

from collections.abc import Sequence

from bayesrel.api.calls import fit_study, study_of, with_warnings
from bayesrel.api.keywords import Section, checked, keys
from bayesrel.exceedance.decision import Sizing, size
from bayesrel.exceedance.fit import DemandFit
from bayesrel.exceedance.forecast import Drive
from bayesrel.exceedance.settings import Data, Demand, Plan, Study
from bayesrel.settings.schema import validate
from bayesrel.tables.sources import Source, Sources


class Exceedance:
    """A model of a demand that varies along a line, such as the filter area that a slurry shield needs at each ring.

    `fit` learns it from records, and `size` then says how often each capacity would be exceeded. docs/exceedance.md
    describes the model, and docs/study.md each section and key.

    Parameters
    ----------
    distribution
        The demand's family: "normal", "lognormal", "gamma", "gumbel" or "loglogistic". With "auto", the fit averages
        over them; or, without records, takes the normal.
    plant
        The section [plant], which turns soil samples into demands.
    zones
        The sections [[zones]], each with a `name` and a `start`. Each zone has separate parameters.
    priors, sampling
        The sections [priors] and [sampling].
    mean, sd, correlation_length, mean_run
        Stated values, in the place of fitted ones. Without records, give the first two and one of the others.
    ring_length, advance_rate, unit, length_unit
        The other keys of [demand].

    Raises
    ------
    InputError
        If an argument is not valid, or contradicts another.

    Examples
    --------
    >>> fit = Exceedance(mean=156, sd=63, mean_run=20).fit()
    >>> fit.size([180, 260, 300], [300], max_share=0.05).summary["recommended"]
    260.0
    """

    @checked
    def __init__(
        self,
        distribution: str = "auto",
        *,
        plant: Section | None = None,
        zones: Sequence[Section] | None = None,
        priors: Section | None = None,
        sampling: Section | None = None,
        mean: float | None = None,
        sd: float | None = None,
        correlation_length: float | None = None,
        mean_run: float | Sequence[Sequence[float]] | None = None,
        ring_length: float | None = None,
        advance_rate: float | None = None,
        unit: str | None = None,
        length_unit: str | None = None,
    ) -> None:
        sections = {name: section for name, section in keys(Study, locals()).items() if section}
        self._sections = sections | {"demand": keys(Demand, locals())}
        validate(Study, self._sections)

    @checked
    def fit(
        self,
        data: Source | None = None,
        runs: Source | None = None,
        *,
        seed: int = 0,
        progress: bool = True,
        chainage: str | None = None,
        ring: str | None = None,
        demand: str | None = None,
        fines: str | None = None,
        water_content: str | None = None,
        shares: str | None = None,
        group: str | None = None,
        depths: Sequence[float] | None = None,
        line: Sequence[Sequence[float]] | None = None,
        sheet: str | int | Sequence[str | int] | None = None,
        piece_column: str | None = None,
        encoding: str | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        header_row: int | Sequence[int] | None = None,
        date_format: str | None = None,
        missing: Sequence[str | float] | Section | None = None,
        units: Section | None = None,
        station_spacing: float | None = None,
        skip: Sequence[int | str] | None = None,
        keep: Sequence[int | str] | None = None,
    ) -> "ExceedanceFit":
        """Fit the model to demands or soil samples, to logged runs, to both, or to neither.

        Parameters
        ----------
        data
            A DataFrame or a file of demands by chainage or ring. With `plant`, it holds soil samples instead, and may
            be an AGS4 file.
        runs
            A DataFrame or a file of logged runs, with the columns start, end, capacity and exceeded.
        seed
            The seed of the random numbers.
        progress
            Whether to show progress bars.
        chainage, ring, demand, fines, water_content
            The names of the columns of `data`, if they differ from these keywords. `ring` replaces `chainage`.
        shares, group, depths, line
            The other keys of [data].
        sheet, piece_column, encoding, separator, decimal, header_row, date_format, missing, units, skip, keep
            How `data` was saved, where that is ambiguous. docs/tables.md describes these and `station_spacing`.

        Returns
        -------
        ExceedanceFit
            The posterior. Without records it is the prior, or the stated values.

        Raises
        ------
        InputError
            If a table cannot be read, or if there are neither records nor stated values.
        FitError
            If the records are impossible under the priors.

        Examples
        --------
        >>> fit = Exceedance(ring_length=1.2).fit("rings.csv", ring="ring", demand="filter area")
        """
        columns, sources = keys(Data, locals()), Sources()
        tables = {"data": None if data is None else columns | {"file": data}}
        sections = self._sections | sources.adopt(tables) | sources.adopt_tables(runs=runs) | {"seed": seed}
        return fit_study(ExceedanceFit, validate(Study, sections), sources, progress)


class ExceedanceFit(DemandFit):
    """A fitted demand, as `Exceedance.fit` and `bayesrel.load` return it.

    Attributes
    ----------
    parameters : pandas.DataFrame
        The mean, sd and quantiles of each parameter, by zone.
    families : list of dict
        The `distribution` and posterior `probability` of each family, the likeliest first. It is empty if the family
        was named.
    diagnostics, warnings, failures
        The sampler's checks, what to read before using the fit, and reasons not to rely on it.
    """

    @checked
    def size(
        self,
        capacities: Sequence[float],
        lengths: Sequence[float],
        *,
        costs: Section | None = None,
        seed: int | None = None,
        advance_rates: Sequence[float] | None = None,
        start: float | None = None,
        part_way: bool | None = None,
        max_probability: float | None = None,
        max_share: float | None = None,
        method: str | None = None,
    ) -> Sizing:
        """Forecast how often each capacity would be exceeded, and recommend one if there are limits or costs.

        Parameters
        ----------
        capacities
            The capacities to choose among, in the demand's unit.
        lengths
            The lengths of drive to forecast. The choice is made for the longest.
        costs
            The section [costs], in which each price is a number or a distribution. With it, the cheapest capacity that
            meets the limits is recommended.
        seed
            The seed of the random numbers. By default it is the fit's.
        max_probability
            A limit on the probability of any exceedance in the drive.
        max_share
            A limit on the share of the drive that is expected to be exceeded.
        advance_rates, start, part_way, method
            The other keys of [plan].

        Returns
        -------
        Sizing
            The tables `exceedance`, `options` and `shares`, and the `summary` with the `recommended` capacity.

        Raises
        ------
        InputError
            If an argument is not valid, if the fit cannot answer the plan, or if the plan is too large.

        Examples
        --------
        >>> costs = {"plant_cost": 0.25, "day_cost": 4, "length_per_day": 8}
        >>> sizing = fit.size([180, 220, 260, 300], [800], max_share=0.05, costs=costs)
        >>> sizing.exceedance[["capacity", "p_any", "exceeded_length"]]
        """
        plan = keys(Plan, locals()) | {"capacities": list(capacities), "lengths": list(lengths)}
        study = study_of(self, {"plan": plan, "costs": costs, "seed": seed})
        assert study.plan
        return with_warnings(self, size(Drive(self, study.plan, study.seed), study.costs))
