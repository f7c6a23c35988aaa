"""What a fit of assets' conditions offers to another analysis: their futures, path by path."""

from typing import NamedTuple, Protocol

import numpy as np

EVERY_ASSET, UNKNOWN_UNIT = "*", "time unit"
HIGHEST, END, LOWEST = 1, 0, -1
"""Which of a path's values within a step of time is wanted."""


class Paths(NamedTuple):
    """Each row is one joint future. Bad ones are drawn more often than they happen, and weigh that much less."""

    values: list[np.ndarray]
    """For each asset asked for: by extreme, row and time, in the units of the records."""
    weights: np.ndarray
    sets: np.ndarray
    """The number of each row's set of parameters."""
    draws: np.ndarray
    """The place of that set in its posterior."""


class Futures(Protocol):
    @property
    def rows(self) -> int:
        """How many rows it can give before it comes back to the same present states."""

    def paths(
        self,
        assets: list[str],
        extremes: list[tuple[int, ...]],
        since: np.ndarray,
        rows: range,
        rng: np.random.Generator,
    ) -> Paths:
        """Each asset's value at the first of these times since the start, and its `extremes` in each later step.

        The paths are weighted to suit the last time. There may be a few rows more.
        """


class Register(Protocol):
    """All but `model`, `warnings` and `futures` is known from the records, before they are fitted."""

    @property
    def quantity(self) -> str: ...

    @property
    def time_unit(self) -> str: ...

    @property
    def model(self) -> str: ...

    def start(self, asked: float | str | None) -> float:
        """As a number. By default the latest record."""

    def assets(self, asked: str, start: float, first_year_end: float) -> list[str]:
        """The one of that name; or for `EVERY_ASSET`, those in service. It refuses any that it cannot follow."""

    def usual_range(self) -> tuple[float, float]:
        """Two plausible values, with which to try a formula."""

    def warnings(self, assets: list[str], span: float) -> list[str]: ...

    def futures(
        self, assets: list[str], start: float, rows: int, seed: int, *, jointly: bool, leading: bool
    ) -> Futures:
        """Unless they are wanted `jointly`, the assets will be asked about one at a time.

        With `leading`, only the leading model of a mixture is used, so that its parameters can be drawn with the paths.
        """
