"""The sections of a degradation study."""

import datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from bayesrel.inference.settings import BaseStudy
from bayesrel.probability.costs import Cost
from bayesrel.settings.schema import Names, Settings, refuse_product
from bayesrel.tables import Files, TableFormat, fold

ProcessName = Literal["auto", "brownian", "geometric", "jump", "gamma", "markov"]
ShapeName = Literal["constant", "proportional", "power", "ceiling", "learned"]
ClockName = Literal["calendar", "age", "wander", "trend"]
StartName = Literal["reading", "fleet"]
Time = Annotated[float | str, BeforeValidator(lambda t: t.isoformat() if isinstance(t, datetime.date) else t)]
"""A number, or a date in any spelling that a table may use."""


class Repairs(TableFormat):
    """Each repair starts a new path. The ways of finding them may be combined."""

    flag: str | None = None
    """A yes/no column: yes if the asset was repaired just before this reading."""
    counter: str | None = None
    """A column that changes at each repair."""
    dates: Names = []
    """Columns that hold the dates of repairs."""
    file: Files | None = None
    """A table of repairs, one to a row."""
    asset: Names = []
    """That table's asset column; by default named as in [data], or `asset`."""
    time: str = "time"
    """That table's date column."""
    step: PositiveFloat | None = None
    """A reading better than the one before by more than this follows a repair."""
    renews: bool = False
    """Dated repairs restore the as-new state. Otherwise the next reading says what they restored."""
    kind: str | None = None
    """The column that names each repair's kind, whose effect is then fitted. Alone, it also marks the repairs."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.kind and self.renews:
            raise ValueError("renews says what every repair does, so there is no effect to fit by kind. Take one out.")
        if self.kind and len(self.dates) > 1:
            raise ValueError("kind cannot describe several columns of dates. List the repairs in a file of their own.")
        return self

    @property
    def kind_among_readings(self) -> str | None:
        """The column of repair kinds, if it is in the table of readings and not in a table of repairs."""
        return None if self.file else self.kind


class Retired(Settings):
    """Assets that are out of service inform the fit, and are neither ranked nor planned for."""

    column: str | None = None
    """A column of yes and no, or of the dates of retirement. Its name alone may stand for this whole section."""
    values: Names = []
    """In place of yes: the words in that column that retire an asset, such as "demolished"."""
    unread_since: Time | None = None
    """Assets with no record at this time or later are retired."""

    @model_validator(mode="before")
    @classmethod
    def _from_column(cls, raw: Any) -> Any:
        return {"column": raw} if isinstance(raw, str) else raw

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.values and not self.column:
            raise ValueError("values needs the column that holds them. Add column.")
        return self


class Join(TableFormat):
    file: Files
    """A second table, such as an asset register, in which columns are also looked for."""
    on: Names
    """The columns that the two tables share."""


class Data(TableFormat):
    file: Files | None = None
    """The table of readings. Without it, the study runs on the parameters stated in [priors]."""
    layout: Literal["long", "wide"] = "long"
    """`long` has one reading to a row. `wide` has a column for each time (give `asset`) or each asset (give `time`)."""
    asset: Names = []
    """The column, or columns, that name an asset."""
    time: str | None = None
    """The column of numbers, used as they are, or of dates, read as years."""
    time_is: Literal["date", "age"] | None = None
    """`age` counts each asset's horizon from its own last record. `date` confirms that all share one calendar."""
    value: str | None = None
    """The column of readings. In a wide table with several columns for each time, the word that picks one."""
    inspector: str | None = None
    """The column that says who, or which instrument, took each reading. Each one's bias and scatter is fitted."""
    previous: str | None = None
    """For pairs of inspections: the earlier reading's column. `time` is then the interval between the two."""
    states: dict[str, float] = {}
    """In place of `value`: columns of quantities in each condition state, with the weights of their index."""
    worse: Literal["higher", "lower"] = "higher"
    """The direction in which damage grows."""
    grades: Names = Field([], max_length=200)
    """The grades, from best to worst."""
    resolution: PositiveFloat | None = None
    """Readings are rounded to multiples of this."""
    bounds: tuple[float, float] | None = None
    """The lowest and highest reading that the scale allows."""
    built: str | None = None
    """The column of construction dates, at which each path starts as new."""
    group: str | None = None
    """A column whose assets share part of their rate, such as the tunnel of each segment."""
    covariates: Names = []
    """Numeric columns that affect the rate."""
    factors: Names = []
    """Category columns that affect the rate."""
    coordinates: list[str] | None = None
    """The columns of x and y, or of longitude and latitude, for the report's map. By default any that have such
    names; with [] there is no map."""
    where: dict[str, Names] = {}
    """Keep only the rows that have one of these values in each of these columns."""
    repairs: Repairs = Repairs()
    retired: Retired = Retired()
    join: Join | None = None
    unit: str = ""
    """The readings' unit, in which the study's limits are given. By default the table's, if that gives one."""
    time_unit: str | None = None
    """The unit of time, such as "day" or "cycle". By default the one in the header of the times. Dates and calendar
    years are in years."""
    simulated: bool = False
    """Labels the results as coming from simulated readings."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.bounds and self.bounds[0] >= self.bounds[1]:
            raise ValueError("bounds must be [lowest, highest].")
        if self.grades and (self.bounds or self.resolution or self.states or self.worse == "lower"):
            raise ValueError("grades are listed from best to worst, and take no worse, bounds, resolution or states.")
        if self.grades and len({fold(grade) for grade in self.grades}) < max(len(self.grades), 2):
            raise ValueError("grades must list two or more different grades, from best to worst.")
        if self.states and (self.value or self.previous or len(set(self.states.values())) < 2):
            raise ValueError("states replaces value, and needs two or more columns with different weights.")
        if self.previous and (self.built or self.repairs != Repairs()):
            raise ValueError("pairs of inspections have no dates, so previous cannot be used with built or repairs.")
        if self.previous and self.inspector:
            raise ValueError("inspector names who took one reading, and a pair has two. Give each reading its own row.")
        if self.coordinates and (len(self.coordinates) != 2 or not self.asset):
            raise ValueError(
                'coordinates names two columns beside the assets\' names, as in ["longitude", "latitude"].'
            )
        if self.previous and self.time_is:
            raise ValueError("with previous, time is the interval between two inspections. Take time_is out.")
        if self.retired.unread_since is not None and (self.previous or self.time_is == "age"):
            raise ValueError("retired.unread_since needs dates, and these times are not. Use retired.column.")
        return self

    @property
    def columns(self) -> list[str]:
        """Every column that this section names in the table of readings, or in the table that is joined to it."""
        repairs, value = self.repairs, self.value if self.layout == "long" else None
        of_readings = [*self.asset, self.time, value, self.previous, *self.states, self.inspector]
        of_assets = [self.built, self.group, *self.where, *self.covariates, *self.factors, self.retired.column]
        of_assets += self.coordinates or []
        of_repairs = [repairs.flag, repairs.counter, *repairs.dates, repairs.kind_among_readings]
        return [name for name in [*of_readings, *of_assets, *of_repairs] if name]

    def layout_problem(self) -> str | None:
        """A message if the keys that name columns do not suit the layout, and otherwise None."""
        if self.layout == "long":
            required = {"asset": self.asset, "time": self.time, "value": self.value or self.states}
            absent = [f"data.{key}" for key, column in required.items() if not column]
            return f'{" and ".join(absent)} must name a column, unless data.layout is "wide".' if absent else None
        if bool(self.asset) == bool(self.time) or (self.time and self.value) or self.states or self.previous:
            return "a wide table takes data.asset (times run across) or data.time (assets run across, and no value)."
        if self.time and (self.built or self.group or self.covariates or self.factors or self.repairs.dates):
            return "a table with a column for each asset has no room for built, group, covariates or factors."
        if self.asset and self.inspector:
            return "a table with a column for each time has no room for each reading's inspector. Use the long layout."
        if self.time and self.retired.column:
            return "a table with a column for each asset has no room for retired.column. Use retired.unread_since."
        if self.repairs.flag or self.repairs.counter or (self.repairs.kind_among_readings and not self.repairs.dates):
            return "a wide table has no row for each reading. Give its repairs by dates, file or step."
        return None


class Model(Settings):
    process: ProcessName = "auto"
    """How damage grows. `auto` mixes the candidates that best forecast held-back readings."""
    shape: ShapeName | None = None
    """How the speed depends on the state. By default `auto` chooses, and a named process takes its usual one."""
    clock: ClockName | None = None
    """How the speed depends on time. By default `auto` chooses, and a named process takes `calendar`."""
    accelerated: bool | None = None
    """Whether covariates scale the clock, instead of adding to a Brownian drift. By default only `auto` tries this."""
    start: StartName | None = None
    """What is known of an asset before its first reading: nothing, or the fleet's distribution. By default `auto`
    chooses, and a named process takes `reading`."""
    errors: Literal["normal", "heavy"] | None = None
    """The reading errors' tails. By default `auto` chooses, and a named process takes `normal`."""
    trend: bool | None = None
    """`true` is short for `clock = "trend"`. `false` keeps `auto` from trying a pace that changes with the date."""
    improvements: bool | None = None
    """For `markov`: whether an asset may improve without a recorded repair. By default, if the records show it."""
    reading_error: bool = True
    """Whether readings differ from the state. For `markov`, whether an asset may be misgraded."""
    asset_variation: bool = True
    """Whether each asset has a rate of its own."""
    initial: float | None = None
    """The as-new state. By default the best end of a bounded scale, or else fitted from construction dates."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.process == "geometric" and self.shape not in (None, "proportional"):
            raise ValueError(
                f'"geometric" means a proportional shape. For shape "{self.shape}" use process "brownian".'
            )
        if self.errors == "heavy" and not self.reading_error:
            raise ValueError('errors = "heavy" needs reading_error = true.')
        if self.clock and self.trend is not None and self.trend != (self.clock == "trend"):
            raise ValueError(f'trend contradicts clock = "{self.clock}". Take trend out.')
        return self

    @property
    def clocks(self) -> list[ClockName]:
        """The clocks that `auto` tries. A named process takes the first.

        `auto` does not try `trend` unasked: `wander` can follow a trend too, and allows for its future in the
        intervals.
        """
        if self.clock:
            return [self.clock]
        if self.trend is None:
            return ["calendar", "age", "wander"]
        return ["trend"] if self.trend else ["calendar", "age"]

    def __str__(self) -> str:
        clock = self.clocks[0]
        terms = {
            f"{self.shape} shape": self.shape and self.process not in ("geometric", "markov", "auto"),
            "heavy-tailed errors": self.errors == "heavy",
            "trend" if clock == "trend" else f"{clock} clock": clock != "calendar",
            "accelerated": self.accelerated,
            f"{self.start} start": self.start not in (None, "reading"),
            "improvements": self.improvements,
        }
        return ", ".join([self.process, *(term for term, applies in terms.items() if applies)])


class NewAsset(Settings):
    name: str = "(new asset)"
    """Its name in the results."""
    group: str | None = None
    """Its group, known or new. By default a new one."""
    covariates: dict[str, float | str] = {}
    """Its covariates and factors. By default the fleet's means and commonest categories."""
    value: float | str | None = None
    """A reading taken at the start of the forecast. By default the asset is new then."""


class Forecast(Settings):
    at: str | None = None
    """A table with the columns asset and time. By default every asset is forecast on a regular grid."""
    of: Literal["condition", "reading"] = "condition"
    """The state itself, or what an inspection would read."""
    threshold: float | str | None = None
    """The limit, or the first grade that is beyond it."""
    start: Time | None = None
    """When the grid, the risk and the remaining life are counted from. By default the latest record."""
    horizon: PositiveFloat | None = None
    """How far beyond `start` to look. By default about as long as the records run."""
    step: PositiveFloat | None = None
    """The grid's spacing."""
    draws: int | None = Field(None, ge=100, le=100_000)
    """Simulated futures for each asset. By default 4,000, falling to 1,000 for large fleets and 200 for vast ones."""
    long_unread: PositiveFloat | None = None
    """An asset is called long unread after this long without a record. By default three usual intervals, or more."""
    new: list[NewAsset] = Field([], max_length=200_000)
    """Assets that are not in the records."""


class Validation(Settings):
    cut: Time | None = None
    """Backtest: fit to the readings up to this time, and forecast the rest."""
    compare: list[Model] = Field([], max_length=200)
    """Other models to compare with, leaving out one asset at a time. A process's name stands for its defaults."""

    @property
    def asked(self) -> bool:
        return self.cut is not None or bool(self.compare)

    @model_validator(mode="before")
    @classmethod
    def _named(cls, raw: Any) -> Any:
        if isinstance(raw, dict) and isinstance(raw.get("compare"), list):
            return raw | {"compare": [{"process": m} if isinstance(m, str) else m for m in raw["compare"]]}
        return raw


_MOST_POLICIES, _MOST_COSTS = 5000, 250_000_000


class Treatment(Settings):
    name: str = Field(min_length=1)
    """Its name in the results. If it is a kind of repair in the records, its effect may be left to be fitted."""
    cost: Cost | str
    """A number, a distribution, or a column of the table of costs."""
    improves: NonNegativeFloat | None = None
    """How much better it leaves the condition, in the readings' units or in grades."""
    restores: float | str | None = None
    """In place of `improves`: the state that it leaves."""
    slows: float | None = Field(None, ge=0, le=1)
    """The rate of degradation is multiplied by this."""
    lasts: PositiveFloat | None = None
    """How long the rate stays slowed."""
    applies: tuple[float | str, float | str] | None = None
    """The two ends of the range of conditions in which it can be used. By default any."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.improves is not None and self.restores is not None:
            raise ValueError(f"'{self.name}' has both improves and restores. Keep one of them.")
        if self.lasts is not None and self.slows is None:
            raise ValueError(f"'{self.name}' has lasts but no slows. Add slows, or take lasts out.")
        if self.slows is not None and self.lasts is None:
            raise ValueError(f"'{self.name}' has slows but no lasts. Add lasts, to say how long it slows the rate.")
        return self


class Work(Settings):
    asset: Annotated[str, BeforeValidator(str)]
    """The asset's name."""
    year: int
    """The year of the plan, counted from 1."""
    treatment: str | None = None
    """A treatment's name, or `repair`. A study with no treatments may leave it out."""
    cost: NonNegativeFloat | None = None
    """The agreed price. By default the treatment's cost."""


class Target(Settings):
    poor: float = Field(gt=0, lt=1)
    """The share of the network that may be poor: 0.1 is 10 %."""
    probability: float = Field(0.9, ge=0.5, le=0.99)
    """The chance with which the target must hold, in all of its years together."""
    from_year: int = Field(1, ge=1)
    """It must hold at the end of this year of the plan, and of every later one."""


class Network(Settings):
    fair: float | str
    """The first condition that is no longer good."""
    poor: float | str
    """The first condition that is poor."""
    weight: str | None = None
    """A column by which the shares are weighted, such as deck area. By default each asset counts as one."""
    by: Names = []
    """Columns by which condition, risk and spend are rolled up, such as the district."""
    budgets: list[NonNegativeFloat] = Field([], max_length=10)
    """Other yearly budgets to compare. By default a half and twice of `maintenance.budget`."""
    target: Target | None = None
    """Find the least yearly budget that holds this."""


class Maintenance(Settings):
    inspection_cost: Cost | None = None
    """The cost of one inspection. This and the next three may each be a number or a distribution."""
    repair_cost: Cost | None = None
    """The cost of a repair before failure."""
    failure_cost: Cost | None = None
    """The whole cost of reaching `forecast.threshold`, the repair that follows included."""
    beyond_limit_cost: Cost = 0
    """The cost of each unit of time spent beyond the limit."""
    costs: str | None = None
    """A table with the column asset and any of the four costs, which replace those above for its assets. It may
    also hold the treatments' costs, and the columns that `per` and `network` name."""
    per: str | None = None
    """A column, such as deck area. The amounts in the study, but for budgets, are then for each unit of it."""
    detection_delay: NonNegativeFloat = 0
    """How long a failure goes unrepaired, unless an inspection or a planned repair comes first."""
    discount_rate: float = Field(ge=0, lt=1)
    """For each unit of the readings' time: 0.04 is 4 % a year, and so is 0.0001074 where time is in days."""
    horizon: PositiveFloat
    """How far beyond `forecast.start` costs are counted."""
    restores: float | str | None = None
    """The state after a repair. By default the as-new state, or else the usual first reading after a repair."""
    max_failure_probability: float | None = Field(None, gt=0, lt=1)
    """A cap on the share of the fleet that is expected to fail in any one year."""
    ages: list[PositiveFloat] = Field([], max_length=1000)
    """The ages of repair to try. By default they are searched for, as are the next two."""
    intervals: list[PositiveFloat] = Field([], max_length=1000)
    """The times between inspections to try."""
    triggers: list[float | str] = Field([], max_length=1000)
    """The readings to try as triggers: at these or worse, an asset is repaired."""
    budget: NonNegativeFloat | Annotated[list[NonNegativeFloat], Field(min_length=1)] | None = None
    """For planned works in each year: one amount, or a list. By default there is no limit."""
    plan_years: int | None = Field(None, ge=1, le=100)
    """The length of the repair plan. By default 10, or that of the budget's list."""
    draws: int | None = Field(None, ge=200, le=1_000_000)
    """Simulated futures for each asset. By default from 40,000 for one asset to 400 for large fleets."""
    currency: str = ""
    """The costs' unit, for the report."""
    treatments: list[Treatment] = Field([], max_length=12)
    """What can be done besides the repair."""
    committed: str | list[Work] = []
    """Works already decided, which the budget must cover: a list, or a table with the same keys as its columns."""
    network: Network | None = None
    """Show the network's condition year by year, under the plan and its alternatives."""

    @field_validator("committed", mode="before")
    @classmethod
    def _from_python(cls, works: Any) -> Any:
        if isinstance(works, pd.DataFrame):
            rows = works.filter(list(Work.model_fields)).to_dict("records")
            return [{key: cell for key, cell in row.items() if pd.notna(cell)} for row in rows]
        return str(works) if isinstance(works, Path) else works

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        pairs = {"intervals": max(len(self.intervals), 1), "triggers": max(len(self.triggers), 1)}
        refuse_product(_MOST_POLICIES, pairs)
        policies = len(self.ages) + pairs["intervals"] * pairs["triggers"]
        refuse_product(_MOST_COSTS, {"policies": policies, "draws": self.draws or 1})
        return self


class Study(BaseStudy):
    kind: Literal["degradation"] = "degradation"
    title: str = "Degradation forecast"
    update: bool = False
    """With `--fit`: bring the assets' states up to date with the study's tables, and keep the fit's parameters."""
    data: Data = Data()
    model: Model = Model()
    forecast: Forecast = Forecast()
    validation: Validation = Validation()
    maintenance: Maintenance | None = None
