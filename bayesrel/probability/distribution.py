"""What every distribution in a study has in common: priors, variables, strengths and loads."""

from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import model_validator

from bayesrel.probability.marginal import POSITIVE
from bayesrel.settings.schema import Settings

type Forms = list[tuple[str, ...]]
"""The sets of keys that can state a distribution."""


class Distribution(Settings):
    """A family and its numbers. Each kind declares its own keys, and the `forms` in which they may be given."""

    NOUN: ClassVar[str] = "distribution"
    CONSTANT: ClassVar[str] = "value"
    """The key that a bare number stands for."""
    NUMBERS: ClassVar[tuple[str, ...]] = "mean", "sd", "cov", "lower", "upper", "value"
    if TYPE_CHECKING:
        distribution: Any

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, raw: Any) -> Any:
        return {"distribution": "fixed", cls.CONSTANT: raw} if isinstance(raw, int | float) else raw

    @model_validator(mode="after")
    def _validated(self) -> Self:
        self.check()
        return self

    def check(self) -> None:
        """Raise a `ValueError` unless its numbers state one of the family."""
        given = self.numbers
        if not any(given.keys() - self.optional == set(form) - self.optional for form in self.forms):
            raise ValueError(self.how_to_state)
        if self.distribution in POSITIVE and given.get("mean", 1) <= 0:
            raise ValueError(f"the mean of a {self.distribution} {self.NOUN} must be above zero.")
        if given.get("lower", -float("inf")) >= given.get("upper", float("inf")):
            raise ValueError("lower must be below upper.")
        if "cov" in given and not given.get("mean"):
            raise ValueError("with a mean of zero, give sd.")

    @property
    def forms(self) -> Forms:
        if self.distribution == "fixed":
            return [(self.CONSTANT,)]
        others: dict[str, Forms] = {"uniform": [("lower", "upper")], "exponential": [("mean",)]}
        return [("mean", "sd"), ("mean", "cov"), *others.get(self.distribution, [])]

    @property
    def how_to_state(self) -> str:
        return f"a {self.distribution} {self.NOUN} takes {', or '.join(' and '.join(form) for form in self.forms)}."

    @property
    def optional(self) -> set[str]:
        """Keys that any form may have, or lack."""
        return set()

    @property
    def numbers(self) -> dict[str, float]:
        return {name: value for name in self.NUMBERS if (value := getattr(self, name, None)) is not None}

    @property
    def moments(self) -> tuple[float, float]:
        """The mean and standard deviation, before any truncation, of one that is stated by those or by its ends."""
        given = self.numbers
        if self.distribution == "fixed":
            return given[self.CONSTANT], 0.0
        if "mean" not in given:
            return (given["lower"] + given["upper"]) / 2, (given["upper"] - given["lower"]) / 12**0.5
        return given["mean"], given.get("sd") or abs(given["mean"]) * given.get("cov", 1)
