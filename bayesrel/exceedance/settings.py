"""The sections of an exceedance study."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from bayesrel.inference.settings import BaseStudy
from bayesrel.probability.costs import Cost
from bayesrel.settings.schema import Settings
from bayesrel.tables import Files, TableFormat

Family = Literal["normal", "lognormal", "gamma", "gumbel", "loglogistic"]
Sizes = Annotated[list[PositiveFloat], Field(min_length=1, max_length=200)]


class Demand(Settings):
    distribution: Literal["auto"] | Family = "auto"
    """The demand's family outside lenses. `auto` averages over the families; without records it is `normal`."""
    mean: PositiveFloat | None = None
    """The mean demand, if it is stated and not fitted."""
    sd: PositiveFloat | None = None
    """Its standard deviation, if that is stated."""
    correlation_length: PositiveFloat | None = None
    """The distance over which the short scale's correlation falls to 1/e, if that is stated."""
    mean_run: PositiveFloat | Annotated[list[tuple[PositiveFloat, PositiveFloat]], Field(min_length=1)] | None = None
    """In place of `correlation_length`, the mean exceeded run: one for all capacities, or [capacity, run] pairs."""
    ring_length: PositiveFloat | None = None
    """The length over which the demand is steady. By default the spacing of a series, or else 1 at most."""
    advance_rate: PositiveFloat | None = None
    """The rate at which the demand holds, in cm/min for [plant]. The demand is proportional to it."""
    unit: str = ""
    """The unit of the demand and the capacity, for the report."""
    length_unit: str = "m"
    """The unit of the lengths, for the report. It may be a unit of time."""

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
    """A column of ring numbers, in the place of `chainage`. `demand.ring_length` turns them into positions."""
    demand: str = "demand"
    """The column of demands. With [plant], `fines` and `water_content` are read instead."""
    fines: str = "fines"
    """The column of fines contents."""
    water_content: str = "water_content"
    """The column of natural water contents."""
    shares: Literal["percent", "fraction"] | None = None
    """How the fines and water contents are written, if their values could be either."""
    group: str | None = None
    """For a series in an AGS4 file: its group, such as SCPT."""
    depths: tuple[float, float] | None = None
    """For samples in an AGS4 file: the depths of the tunnel's crown and invert. By default all depths count."""
    line: tuple[tuple[float, float], tuple[float, float]] | None = None
    """For samples in an AGS4 file: the grid positions of two points on the drive. By default, the holes' main axis."""


class Runs(TableFormat):
    file: Files
    """Logged runs, with the columns start, end, capacity and exceeded (yes or no)."""


class Plant(Settings):
    diameter: PositiveFloat
    """The diameter of the face, in m."""
    cake_water_content: PositiveFloat
    """The water content of the pressed cake, in per cent of its dry mass."""
    cycle_minutes: PositiveFloat
    """The time for one cycle of the press."""
    chamber_volume: PositiveFloat
    """The volume of cake for each m² of filter, in m³."""
    particle_density: float = Field(2.65, gt=1, lt=6)
    """The density of the soil's particles, in t/m³."""


class Zone(Settings):
    name: str
    """The zone's name in the results."""
    start: float
    """The chainage at which the zone begins. It runs to the next zone."""


class Plan(Settings):
    capacities: Sizes
    """The capacities to choose among."""
    lengths: Sizes
    """The drive lengths. The choice in the report is for the longest."""
    advance_rates: list[PositiveFloat] = Field([], max_length=200)
    """Other advance rates to forecast, besides `demand.advance_rate`."""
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
    """The cost of each unit of capacity: a number or a distribution."""
    running_cost: Cost = 0
    """The cost of running each unit of capacity for a day: a number or a distribution."""
    day_cost: Cost
    """The cost of one day on site: a number or a distribution."""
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
        are_in_order = all(zone.start < following.start for zone, following in pairwise(self.zones))
        if not are_in_order or len({zone.name for zone in self.zones}) < len(self.zones):
            raise ValueError("[[zones]] must have different names, and be listed in order of their start.")
        return self
