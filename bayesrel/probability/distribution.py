"""The one way to state a distribution: for priors, variables, strengths, loads and costs."""

import math
from numbers import Real
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from bayesrel.probability import frozen
from bayesrel.probability.families import FAMILIES, POSITIVE, SCIPY_PREFIX, family_named
from bayesrel.probability.marginal import Marginal, normal_between
from bayesrel.settings.schema import Settings, chosen

FamilyName = Literal[*FAMILIES, "fixed", "scipy"]  # type: ignore[valid-type]
NUMBER_KEYS = (
    *("nu", "mean", "sd", "cov", "median", "log_sd", "mu", "sigma", "xi", "alpha", "beta"),
    *("lam", "scale", "b", "s", "m", "lower", "c", "upper", "value"),
)
"""In the order in which they are printed."""
_SYNONYMS = {
    "fréchet": "frechet",
    **dict.fromkeys(["t", "student", "student's t"], "studentt"),
    **dict.fromkeys(["genextreme", "generalised extreme value", "generalized extreme value"], "gev"),
}
_OTHER_FORMS: dict[str, list[tuple[str, ...]]] = {
    "halfnormal": [("sd",)],
    "lognormal": [("median", "log_sd")],
    "exponential": [("mean",), ("scale",)],
    **{family: [("mu", "sigma")] for family in ("gamma", "beta", "inversegamma")},  # PyMC's names for their moments
}
"""The ways to state a family besides its arguments and its moments."""
_OTHER_LIBRARIES_KEYS = {"shape", "loc", "location", "df", "rate", "mode"}
"""For these, the keys that the family does take are more help than the key with the nearest spelling."""
_LEAST_MASS = 1e-6
"""A truncation must leave more probability than this."""


class Distribution(Settings):
    """A family and the numbers that state it. A bare number is a constant, and a frozen SciPy distribution will do."""

    NOUN: ClassVar[str] = "distribution"
    """What messages call it."""
    CONSTANT_KEY: ClassVar[str] = "value"
    """The key under which a constant is kept, whether it was given as `value`, as `mean` or as a bare number."""

    distribution: FamilyName
    """The family. [Distributions](distributions.md) lists the keys that each takes."""
    mean: float | None = None
    """With `sd` or `cov`. It is the mean before any truncation."""
    sd: PositiveFloat | None = None
    """The standard deviation. For `halfnormal`, alone: that of the normal before it is folded."""
    cov: PositiveFloat | None = None
    """In its place, the coefficient of variation."""
    median: PositiveFloat | None = None
    """For `lognormal`, with `log_sd`."""
    log_sd: PositiveFloat | None = None
    """The standard deviation of the logarithm."""
    lower: float | None = None
    """The least value of a `uniform`, `triangular` or `beta`. Any other family is truncated here."""
    upper: float | None = None
    """Likewise the greatest."""
    value: float | None = None
    """For `fixed`."""
    mu: float | None = None
    """The location, as in PyMC; and so for the keys below."""
    sigma: PositiveFloat | None = None
    """The scale."""
    nu: PositiveFloat | None = None
    """The degrees of freedom."""
    xi: float | None = None
    """The shape of a `gev`. Above zero its upper tail is heavy, and below zero it is bounded."""
    alpha: float | None = None
    """The first shape; or the location of a `cauchy`."""
    beta: PositiveFloat | None = None
    """The rate of a `gamma`, the second shape of a `beta`, and otherwise the scale."""
    lam: PositiveFloat | None = None
    """The rate of an `exponential`, or the shape of a `wald`."""
    scale: PositiveFloat | None = None
    """The mean of an `exponential`."""
    b: PositiveFloat | None = None
    """The scale of a `laplace`."""
    s: PositiveFloat | None = None
    """The scale of a `logistic`."""
    c: float | None = None
    """The mode of a `triangular`."""
    m: PositiveFloat | None = None
    """The least value of a `pareto`."""
    name: str | None = None
    """For `scipy`: the name of any continuous distribution in `scipy.stats`."""
    args: list[float] | None = Field(None, max_length=10)
    """For `scipy`: its shapes, location and scale, in SciPy's order."""

    @model_validator(mode="before")
    @classmethod
    def _from_any_form(cls, raw: Any) -> Any:
        if isinstance(raw, Real):
            raw = {"distribution": "fixed", "value": raw}
        elif frozen.is_from_scipy(raw):
            raw = {"distribution": raw}
        return cls._standard_keys(raw) if isinstance(raw, dict) else raw

    @classmethod
    def _standard_keys(cls, keys: dict[str, Any]) -> dict[str, Any]:
        """Replace a SciPy distribution by its keys, a synonym by the family's name, and a constant's key."""
        family, stated = keys.get("distribution"), {key for key, value in keys.items() if value is not None}
        if frozen.is_from_scipy(family):
            if repeated := sorted(stated & {*NUMBER_KEYS, "name", "args"} - {"lower", "upper"}):
                raise ValueError(f"a SciPy distribution has its own numbers. Take {repeated[0]} out.")
            return keys | frozen.keys_of(family, truncated=bool(stated & {"lower", "upper"}))
        if not isinstance(family, str):
            return keys
        if family.lower().startswith("trunc") and family not in FAMILIES:
            raise ValueError(f'to truncate a {cls.NOUN}, name its family, such as "normal", and add lower or upper.')
        if family == "fixed" and len(constant := stated & {"mean", "value"}) == 1:
            return keys | {"mean": None, "value": None} | {cls.CONSTANT_KEY: keys[constant.pop()]}
        family = _SYNONYMS.get(chosen(family, _SYNONYMS), family)
        if family in FAMILIES and stated & _OTHER_LIBRARIES_KEYS:
            raise ValueError(cls._how_to_state(family))
        return keys | {"distribution": family}

    @model_validator(mode="after")
    def _validated(self) -> Self:
        self.check()
        return self

    def check(self) -> None:
        """Raise a `ValueError` unless the keys state one member of the family."""
        self._check_keys()
        self.check_bounds()
        if self.distribution == "fixed":
            return
        if self.distribution != "scipy":
            self._check_moments()
            self._check_arguments()
        if self.is_truncated and not normal_between(*self.marginal().z_bounds) > _LEAST_MASS:
            raise ValueError("lower and upper cut off nearly all of the distribution. Check them, and their units.")

    def _check_keys(self) -> None:
        if self._stated_keys - self.bound_keys not in map(set, self._forms(self.distribution)):
            raise ValueError(self._how_to_state(self.distribution))
        if self.name is not None:
            frozen.all_arguments(self.name, *self.args or ())

    @property
    def _stated_keys(self) -> set[str]:
        return {key for key in (*NUMBER_KEYS, "name", "args") if getattr(self, key) is not None}

    @classmethod
    def _forms(cls, name: str) -> list[tuple[str, ...]]:
        """Return the sets of keys that can state a family, apart from the `bound_keys`."""
        if name == "fixed":
            return [(cls.CONSTANT_KEY,)]
        if name == "scipy":
            return [("name", "args")]
        family = FAMILIES[name]
        by_moments = [(*family.shapes, "mean", spread) for spread in ("sd", "cov") if family.from_moments]
        return [*by_moments, *_OTHER_FORMS.get(name, []), family.arguments]

    @classmethod
    def _how_to_state(cls, name: str) -> str:
        return f"a {name} {cls.NOUN} takes {', or '.join(' and '.join(form) for form in cls._forms(name))}."

    def check_bounds(self) -> None:
        lower, upper = self.bounds
        if lower >= upper or self.numbers.get("lower", -math.inf) >= self.numbers.get("upper", math.inf):
            raise ValueError("lower must be below upper.")

    def _check_moments(self) -> None:
        mean = self.numbers.get("mean")
        if self.distribution in POSITIVE and mean is not None and mean <= 0:
            raise ValueError(f"the mean of a {self.distribution} {self.NOUN} must be above zero.")
        if self.cov and not mean:
            raise ValueError("with a mean of zero, give sd.")
        if (moments := self._stated_moments) is None:
            return
        if self.nu is not None and self.nu <= 2:
            raise ValueError(f"a studentt {self.NOUN} has an sd only if nu is above 2. Give mu and sigma.")
        if self.xi is not None and self.xi >= 0.5:
            raise ValueError(f"a gev {self.NOUN} has an sd only if xi is below 0.5. Give mu and sigma.")
        if self.distribution == "beta":
            (mean, sd), (start, end) = moments, self._beta_range
            if not start < mean < end:
                raise ValueError(
                    f"the mean of a beta {self.NOUN} must lie between lower and upper, {start:g} and {end:g}."
                )
            if sd >= (most := math.sqrt((mean - start) * (end - mean))):
                raise ValueError(f"with this mean, lower and upper, a beta {self.NOUN}'s sd must be below {most:.4g}.")

    def _check_arguments(self) -> None:
        any_sign, arguments = FAMILIES[self.distribution].any_sign, self.arguments
        valid = all(math.isfinite(value) and (value > 0 or key in any_sign) for key, value in arguments.items())
        if not valid or ("c" in arguments and not arguments["lower"] <= arguments["c"] <= arguments["upper"]):
            raise ValueError(f"no {self.distribution} {self.NOUN} has these numbers. Check their signs and sizes.")

    @property
    def numbers(self) -> dict[str, float]:
        """The numbers that were stated, by key."""
        return {key: value for key in NUMBER_KEYS if (value := getattr(self, key)) is not None}

    @property
    def bound_keys(self) -> set[str]:
        """`lower` and `upper`, where they may be added to any form and are not the family's own arguments."""
        return set() if self.distribution in ("fixed", "uniform", "triangular") else {"lower", "upper"}

    @property
    def bounds(self) -> tuple[float, float]:
        """The values at which it is truncated, which may be infinite; or the ends of a beta."""
        stated = self.numbers if self.bound_keys else {}
        lower, upper = (0.0, 1.0) if self.distribution == "beta" else (-math.inf, math.inf)
        lower, upper = stated.get("lower", lower), stated.get("upper", upper)
        return max(lower, 0.0) if self.distribution == "halfstudentt" else lower, upper

    @property
    def is_truncated(self) -> bool:
        """Whether `lower` or `upper` cuts something off, and is not an end of the family's own range."""
        if self.distribution == "beta":
            return self.bounds != self._beta_range
        return bool(self.numbers.keys() & self.bound_keys)

    @property
    def _beta_range(self) -> tuple[float, float]:
        return self.bounds

    @property
    def _stated_moments(self) -> tuple[float, float] | None:
        """The mean and standard deviation before any truncation, if it is stated by those."""
        stated = self.numbers
        if self.distribution == "fixed":
            return stated[self.CONSTANT_KEY], 0.0
        if (mean := stated.get("mean", self.scale)) is not None:
            return mean, self.sd or abs(mean) * (self.cov or 1)  # an exponential needs neither
        if "mu" in stated and ("mu", "sigma") in _OTHER_FORMS.get(self.distribution, []):
            return stated["mu"], stated["sigma"]
        return None

    @property
    def parameters(self) -> tuple[float, ...]:
        """The family's parameters, in whichever way it was stated. A constant is a normal with no spread."""
        if self.name is not None:
            return frozen.all_arguments(self.name, *self.args or ())
        family, stated = family_named(self._family_name), self.numbers
        beta_range = self._beta_range if self.distribution == "beta" else ()
        if (moments := self._stated_moments) and family.from_moments:
            others = [stated[key] for key in family.shapes]
            with np.errstate(all="ignore"):
                return tuple(map(float, family.from_moments(*np.array(moments), *others, *beta_range)))
        if "median" in stated:
            return math.log(stated["median"]), stated["log_sd"]
        if "sd" in stated:
            return (stated["sd"],)
        return *(stated[key] for key in family.arguments), *(beta_range or family.placement)

    @property
    def arguments(self) -> dict[str, float]:
        """The parameters that are the family's arguments in PyMC, by name."""
        return dict(zip(family_named(self._family_name).arguments, self.parameters, strict=False))

    @property
    def _family_name(self) -> str:
        if self.name is not None:
            return SCIPY_PREFIX + self.name
        return "normal" if self.distribution == "fixed" else self.distribution

    def marginal(self, count: int | None = None) -> Marginal:
        """Return the distribution to compute with. With `count`, its numbers are arrays of that many equal entries."""

        def repeated(value: float) -> Any:
            return value if count is None else np.full(count, value)

        parameters, moments = self.parameters, self._stated_moments
        varying = 2 if self.distribution == "beta" else len(parameters)  # a beta's range stays scalar, as bounds do
        mean, sd = map(repeated, moments) if moments else (None, None)
        parameters = *map(repeated, parameters[:varying]), *parameters[varying:]
        return Marginal(self._family_name, mean, sd, *self.bounds, parameters)

    @property
    def moments(self) -> tuple[float, float]:
        """The mean and standard deviation, after any truncation. One that does not exist is infinite or NaN."""
        if self.distribution == "uniform" and self.lower is not None and self.upper is not None:
            return (self.lower + self.upper) / 2, (self.upper - self.lower) / 12**0.5
        mean, sd = self.marginal().moments()
        return float(mean), float(sd)

    @property
    def label(self) -> str:
        """The family's name for a reader, with SciPy's arguments if it is one of SciPy's."""
        if self.name is None:
            return self.distribution
        return f"SciPy's {self.name}({', '.join(f'{value:.6g}' for value in self.args or ())})"

    def __hash__(self) -> int:
        """Priors are keys of caches, and pydantic's own hash would fail on the list `args`."""
        return hash((self.distribution, *self.numbers.items(), self.name, *(self.args or ())))

    def __str__(self) -> str:
        if self.distribution == "fixed":
            return f"{self.numbers[self.CONSTANT_KEY]:.6g}"
        return ", ".join([self.label, *(f"{key} {value:.6g}" for key, value in self.numbers.items())])


def is_distribution(raw: Any) -> bool:
    """Tell whether a value that may be a plain number was given as a distribution."""
    return isinstance(raw, dict | Distribution) or frozen.is_from_scipy(raw)


def finite_mean(distribution: Distribution) -> float:
    """Return the mean, or raise a `ValueError` if the tails are too heavy for it to exist."""
    if not math.isfinite(mean := distribution.moments[0]):
        raise ValueError(f"this {distribution.label} has no mean, which is needed here. Add lower and upper.")
    return mean
