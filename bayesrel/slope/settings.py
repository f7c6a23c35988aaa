"""The sections of a slope study."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, WrapValidator, model_validator

from bayesrel.inference.settings import BaseStudy
from bayesrel.probability.costs import Cost, PositiveCost
from bayesrel.probability.distribution import Distribution, finite_mean
from bayesrel.settings.schema import Settings, validate
from bayesrel.slope.quantities import Line, WaterTable, number_or_distribution
from bayesrel.tables import Files, TableFormat

PROPERTIES = "cohesion", "friction"
MOST_FRICTION = 60
GAUSSIAN = "normal", "lognormal"
AS_IT_IS = "As it is"


class Strength(Distribution):
    """A distribution that may vary in space, and whose numbers may be left to the layer's tests."""

    NOUN: ClassVar[str] = "strength"
    CONSTANT_KEY: ClassVar[str] = "mean"

    mean: NonNegativeFloat | None = None
    """At the layer's mid-height. Where the layer has tests, this and the keys below are fitted unless stated."""
    sd: PositiveFloat | None = None
    """Of the strength at a point. A lognormal one keeps its ratio to the mean at every depth."""
    trend: float | None = None
    """The gain in the mean for each metre of depth."""
    correlation_lengths: tuple[PositiveFloat, PositiveFloat] | None = None
    """Horizontal and vertical, in m, for a correlation of 1/e. Without them or tests, the layer varies as one."""
    test_sd: NonNegativeFloat | None = None
    """The error of one test; for a lognormal strength, that of its logarithm."""

    @classmethod
    def _standard_keys(cls, keys: dict[str, Any]) -> dict[str, Any]:
        """A field's parameters are its mean and sd, so any other way of stating it is converted to those."""
        keys = super()._standard_keys(keys)
        stated = {key: value for key, value in keys.items() if key in Distribution.model_fields and value is not None}
        if stated.get("distribution") in GAUSSIAN and stated.keys() & {"mu", "sigma", "median", "log_sd"}:
            mean, sd = validate(Distribution, {key: stated[key] for key in stated.keys() - {"lower", "upper"}}).moments
            return keys | dict.fromkeys(["mu", "sigma", "median", "log_sd"]) | {"mean": mean, "sd": sd}
        return keys

    def check(self) -> None:
        if not self.random:
            if self.numbers.keys() != {"mean"} or self.correlation_lengths:
                raise ValueError("a fixed strength takes mean, and perhaps trend.")
        elif self.is_gaussian:  # any of its numbers may be left to the tests
            if self.cov and (self.sd or not self.mean):
                raise ValueError("cov needs a mean above zero, and no sd.")
            if self.mean == 0 and self.distribution == "lognormal":
                raise ValueError("the mean of a lognormal strength must be above zero.")
        else:
            super().check()
            if finite_mean(self) <= 0:
                raise ValueError("the mean of a strength must be above zero.")
            raise ValueError("a strength is a random field, and so is normal or lognormal, with no lower or upper.")

    @property
    def is_gaussian(self) -> bool:
        """Whether it or its logarithm is a Gaussian field, which can be fitted to tests and conditioned on them."""
        stated = self.numbers.keys() | {key for key in ("name", "args") if getattr(self, key) is not None}
        return self.distribution in GAUSSIAN and stated <= {"mean", "sd", "cov"}

    @property
    def random(self) -> bool:
        return self.distribution != "fixed"


class Layer(Settings):
    name: str = ""
    """By default its number."""
    bottom: float | Line
    """A level, or a line of [x, level] points. The last layer's is the firm base."""
    unit_weight: Annotated[float | Distribution, number_or_distribution(1, 40)]
    """Total, in kN/m³. If it is uncertain, the layer varies as one."""
    pore_pressure_ratio: Annotated[float | Distribution, number_or_distribution(0, 0.9)] = 0
    """Pore pressure over the weight of the soil above. Where the water table gives more, that holds."""
    cohesion: Strength = Strength(distribution="fixed", mean=0)
    """In kPa: effective, or the undrained strength where friction is zero."""
    friction: Strength = Strength(distribution="fixed", mean=0)
    """In degrees."""
    correlation: float | None = Field(None, gt=-1, lt=1)
    """Between cohesion and friction, or their logarithms. Fitted if both are tested, and otherwise zero."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.friction.mean or 0) > MOST_FRICTION:
            raise ValueError(f"friction is in degrees, up to {MOST_FRICTION}.")
        if len({self.cohesion.correlation_lengths, self.friction.correlation_lengths} - {None}) > 1:
            raise ValueError("cohesion and friction share their correlation_lengths. Give the same, or give them once.")
        if self.correlation and not (self.cohesion.random and self.friction.random):
            raise ValueError("correlation needs both cohesion and friction to have a distribution.")
        return self

    @property
    def strengthless(self) -> bool:
        return all(not s.random and not s.mean and not s.trend for s in (self.cohesion, self.friction))


class Load(Settings):
    pressure: Annotated[float | Distribution, number_or_distribution(0)]
    """In kPa."""
    between: tuple[float, float]
    """The x of its two edges."""


class TensionCrack(Settings):
    depth: PositiveFloat
    """In m. Down to this depth, the ground behind the crest has weight but no strength."""
    water: float = Field(0, ge=0, le=1)
    """The share of that depth that is full of water. Where the water table gives more, that holds."""


def _read_crack(raw: Any, _: Any) -> bool | TensionCrack:
    if isinstance(raw, bool):
        return raw
    if not isinstance(raw, dict | TensionCrack):
        raise ValueError("give true, false, or a table such as { depth = 1.5 }.")
    return TensionCrack.model_validate(raw)


class Tests(TableFormat):
    file: Files
    """Strength tests, with their positions."""
    x: str = "x"
    """The column of positions across the section."""
    level: str = "level"
    """The column of levels."""
    depth: str | None = None
    """In its place, a column of depths below the ground."""
    cohesion: str = "cohesion"
    """The column of cohesions or undrained strengths. Either this or the next may be absent, or have gaps."""
    friction: str = "friction"
    """The column of friction angles."""


class Fill(Settings):
    unit_weight: float = Field(ge=1, le=40)
    """In kN/m³."""
    cohesion: NonNegativeFloat = 0
    """In kPa."""
    friction: float = Field(0, ge=0, le=MOST_FRICTION)
    """In degrees."""


class Zone(Settings):
    outline: Annotated[list[tuple[float, float]], Field(min_length=3, max_length=500)]
    """The corners of the improved ground."""
    cohesion: NonNegativeFloat
    """Its strength, taken as certain, in kPa."""
    friction: float = Field(0, ge=0, le=MOST_FRICTION)
    """In degrees."""


class Option(Settings):
    name: str = Field(min_length=1)
    """Its name in the results."""
    cost: Cost
    """Of building it."""
    ground: Line | None = None
    """A new ground line, as for a flatter face or a berm."""
    fill: Fill | None = None
    """The soil above the old ground. By default the layers carry on upwards."""
    water_table: WaterTable = None
    """A new one, as from drains. It is as uncertain as the old one, unless it has a distribution of its own."""
    improved: list[Zone] = []


class Costs(Settings):
    failure_cost: PositiveCost
    """The loss if the slope fails."""
    currency: str = ""
    """The costs' unit, for the report."""


class Mesh(Settings):
    elements: int = Field(300, ge=20, le=5000)
    """Radial cuts are added until there are about so many."""
    surfaces: int = Field(16, ge=1, le=60)
    """The number of slip circles to lay it along. Each sample starts from 250 times as many surfaces."""
    circles: list[tuple[float, float, PositiveFloat]] = Field([], max_length=30)
    """Further circles of your own, each as its centre's x and level, and its radius."""
    mechanisms: int = Field(5, ge=0, le=20)
    """The most mechanisms of any shape to lay it along as well. With 0, only circles are sought."""
    nodes: int = Field(180, ge=40, le=800)
    """The search for mechanisms tries the lines between about so many points. Each sample's search grows with it."""
    slips: list[Line] = Field([], max_length=30)
    """Slips of your own, each a line of [x, level] points that starts and ends at or above the ground."""
    least_depth: PositiveFloat | None = None
    """Of a slip that matters, in m. By default a tenth of the slope's height, or less under a thinner veneer."""
    poisson: float = Field(0.45, ge=0, lt=0.5)
    """It sets the ratio of shear to normal springs, which moves yielding but not the safety factor."""


class Simulation(Settings):
    samples: int | None = Field(None, ge=50, le=50_000)
    """Of the soil, in each level of subset simulation. By default 2,000; or 12,000 where samples need little search."""
    levels: int = Field(7, ge=0, le=12)
    """The most further levels, each reaching ten times rarer. With 0 it is plain Monte Carlo."""
    criterion: Literal["safety_factor", "path"] = "safety_factor"
    """A sample fails if its safety factor is below 1. With `path`, the paper's yielded path fails it too."""


class Study(BaseStudy):
    kind: Literal["slope"] = "slope"
    title: str = "Reliability of a slope"
    ground: Line
    """The ground's [x, level] points, in m. It may face either way."""
    face: Literal["left", "right"] | None = None
    """The way that the analysed slope slides. By default, towards the lower ground."""
    water_table: WaterTable = None
    """A level or a line. Pressure is hydrostatic below it, and water above the ground presses on the slope."""
    surcharge: Annotated[float | list[Load] | Distribution, number_or_distribution(0, listed=list[Load])] = 0
    """A pressure on the whole crest, in kPa; or strips. Any pressure may be a distribution."""
    seismic_coefficient: Annotated[float | Distribution, number_or_distribution(0, 1)] = 0
    """The horizontal share of the soil's weight."""
    model_factor: Annotated[float | Distribution, number_or_distribution(0.2, 5)] = 1
    """The true safety factor over the calculated one. The slope fails when their product is below 1."""
    tension_crack: Annotated[bool | TensionCrack, WrapValidator(_read_crack)] = True
    """By default any slip may end in a crack, of the depth that is worst. With `false`, soil holds in tension."""
    layers: list[Layer] = Field(min_length=1, max_length=30)
    tests: Tests | None = None
    mesh: Mesh = Mesh()
    simulation: Simulation = Simulation()
    options: list[Option] = Field([], max_length=20)
    costs: Costs | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.options and not self.costs:
            raise ValueError("[[options]] need [costs], with failure_cost.")
        for key, names in ("layers", self.layer_names), ("options", [AS_IT_IS, *(o.name for o in self.options)]):
            if len(set(names)) < len(names):
                raise ValueError(f"[[{key}]] must have different names.")
        return self

    @property
    def stated_crack(self) -> TensionCrack | None:
        return self.tension_crack if isinstance(self.tension_crack, TensionCrack) else None

    @property
    def layer_names(self) -> list[str]:
        return [layer.name or f"layer {number}" for number, layer in enumerate(self.layers, 1)]
