"""The keys that every study has."""

from typing import Literal, Self

from pydantic import Field, model_validator

from bayesrel.inference.priors import Prior
from bayesrel.settings.schema import Settings


class Sampling(Settings):
    method: Literal["auto", "nuts", "laplace"] = "auto"
    """`auto` tries a Laplace fit where NUTS would be slow, and falls back to NUTS if its checks fail. For the
    variables of a limit state or a shaft, it uses quadrature."""
    draws: int = Field(1000, ge=4, le=100_000)
    """Draws kept from each chain."""
    tune: int = Field(300, ge=1, le=100_000)
    """Warm-up steps of each chain."""
    chains: int = Field(4, ge=2, le=64)
    """Number of chains."""
    target_accept: float = Field(0.85, gt=0, lt=1)
    """Higher values take smaller steps, which cures divergences."""

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.chains * self.draws > 400_000:
            raise ValueError("chains × draws may be 400,000 at most. Lower one of them.")
        return self

    @property
    def is_tuned(self) -> bool:
        """Whether the user has set the run's length or steps, which are then left as they are."""
        return bool(self.model_fields_set & {"draws", "tune", "target_accept"})


class BaseStudy(Settings):
    title: str = ""
    """The report's heading. Each kind has its own default."""
    label: str = ""
    """Shown under the heading, to say what is simulated or assumed."""
    seed: int = Field(0, ge=0, lt=2**63)
    """The same seed gives the same numbers."""
    priors: dict[str, Prior] = {}
    """Replacements for the default priors, by parameter."""
    sampling: Sampling = Sampling()
