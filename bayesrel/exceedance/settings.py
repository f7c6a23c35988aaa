"""The sections of an exceedance study."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from bayesrel.inference.settings import BaseStudy
from bayesrel.probability.costs import Cost
from bayesrel.settings.schema import Settings
from bayesrel.tables import Files, TableFormat

Distribution = Literal["normal", "lognormal", "gamma", "gumbel", "loglogistic"]
Sizes = Annotated[list[PositiveFloat], Field(min_length=1, max_length=200)]


class Demand(Settings):
    distribution: Literal["auto"] | Distribution = "auto"
    """Of the demand outside lenses. `auto` averages over the families; without records it is `normal`."""
    mean: PositiveFloat | None = None
    """Stated, if it is not to be fitted; and so for the next two."""
    sd: PositiveFloat | None = None
    """The standard deviation."""
    correlation_length: PositiveFloat | None = None
    """The distance over which the short scale's correlation falls to 1/e."""
    mean_run: PositiveFloat | Annotated[list[tuple[PositiveFloat, PositiveFloat]], Field(min_length=1)] | None = None
    """In place of `correlation_length`, the mean exceeded run: one for all capacities, or [capacity, run] pairs."""
    ring_length: PositiveFloat | None = None
    """The length over which the demand is steady. By default the spacing of a series, or else 1 at most."""
    advance_rate: PositiveFloat | None = None
    """The rate at which the demand holds, in cm/min for [plant]. The demand is proportional to it."""
    unit: str = ""
    """Of the demand and the capacity, for the report."""
    length_unit: str = "m"
    """For the report. It may be a unit of time."""

    @model_validator(mode="after")
    def _one_kind_of_run(self) -> Self:
        if self.mean_run and self.correlation_length:
            raise ValueError("give mean_run or correlation_length, not both.")
        return self


class Data(TableFormat):
    file: Files
    """A demand series or soil samples: a table, or an AGS4 file (.ags)."""
    chainage: str = "chainage"
    """The column of positions along the line."""
    ring: str | None = None
    """In its place, a column of ring numbers, which `demand.ring_length` turns into positions."""
    demand: str = "demand"
    """The column of demands. With [plant], the next two are read instead."""
    fines: str = "fines"
    """The column of fines contents."""
    water_content: str = "water_content"
    """The column of natural water contents."""
    shares: Literal["percent", "fraction"] | None = None
    """How those two are written, if their values leave doubt."""
    group: str | None = None
    """For a series in an AGS4 file: its group, such as SCPT."""
    depths: tuple[float, float] | None = None
    """For samples in an AGS4 file: the depths of the tunnel's crown and invert. By default all depths count."""
    line: tuple[tuple[float, float], tuple[float, float]] | None = None
    """For those samples: the grid positions of two points on the drive. By default, the holes' own axis."""


class Runs(TableFormat):
    file: Files
    """Logged runs, with the columns start, end, capacity and exceeded (yes or no)."""


class Plant(Settings):
    diameter: PositiveFloat
    """Of the face, in m."""
    cake_water_content: PositiveFloat
    """Of the pressed cake, in per cent of its dry mass."""
    cycle_minutes: PositiveFloat
    """For one cycle of the press."""
    chamber_volume: PositiveFloat
    """In m³ of cake for each m² of filter."""
    particle_density: float = Field(2.65, gt=1, lt=6)
    """In t/m³."""


class Zone(Settings):
    name: str
    """Its name in the results."""
    start: float
    """The chainage at which it begins. It runs to the next zone."""


class Plan(Settings):
    capacities: Sizes
    """Those to choose among."""
    lengths: Sizes
    """The drive lengths. The choice in the report is for the longest."""
    advance_rates: list[PositiveFloat] = Field([], max_length=200)
    """Other rates to try, besides `demand.advance_rate`."""
    start: float | None = None
    """The chainage at which the drive begins, for its zones. By default that of the first zone."""
    part_way: bool = False
    """Forecast from the end of the records and the state there. `lengths` are then what remains."""
    max_probability: float | None = Field(None, gt=0, lt=1)
    """A limit on the chance of any exceedance."""
    max_share: float | None = Field(None, gt=0, lt=1)
    """A limit on the share of the drive that is expected to be exceeded."""
    method: Literal["auto", "paper"] = "auto"
    """`paper` keeps to the two states throughout, and takes a clear start for limits, costs and single drives."""


class Costs(Settings):
    plant_cost: Cost
    """For each unit of capacity."""
    running_cost: Cost = 0
    """For each unit of capacity and each day."""
    day_cost: Cost
    """The cost of one day on site."""
    length_per_day: PositiveFloat
    """The progress at `demand.advance_rate`, when the capacity suffices."""
    boreholes: list[Annotated[int, Field(ge=1, le=100)]] = Field([1, 3, 10], max_length=100)
    """The numbers of further samples whose value is worked out."""
    currency: str = ""
    """The costs' unit, for the report."""


class Study(BaseStudy):
    kind: Literal["exceedance"] = "exceedance"
    title: str = "Plant capacity"
    demand: Demand = Demand()
    data: Data | None = None
    runs: Runs | None = None
    plant: Plant | None = None
    zones: list[Zone] = Field([], max_length=1000)
    plan: Plan | None = None
    costs: Costs | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.plant or (self.plan and self.plan.advance_rates)) and not self.demand.advance_rate:
            raise ValueError(
                "[plant] and plan.advance_rates need demand.advance_rate, the rate at which the demand holds."
            )
        if self.data and self.data.ring and not self.demand.ring_length:
            raise ValueError("data.ring needs demand.ring_length.")
        if self.demand.mean_run and (self.data or self.runs):
            raise ValueError("demand.mean_run is for a study without records. With them, state correlation_length.")
        if any(a.start >= b.start for a, b in pairwise(self.zones)) or len({z.name for z in self.zones}) < len(
            self.zones
        ):
            raise ValueError("[[zones]] must have different names, and be listed in order of their start.")
        return self
