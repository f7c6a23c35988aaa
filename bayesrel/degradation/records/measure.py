"""What a fleet's readings and times mean."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesrel.errors import InputError, suggestion
from bayesrel.settings.schema import Settings
from bayesrel.tables import fold, format_dates, parse_time


def grade_number(text: str, grades: list[str]) -> float:
    """Counted from 1, or NaN if it is none of them. A grade that is a number may be written as `9.0` or `09` too."""
    known = [fold(grade) for grade in grades]
    if fold(text) in known:
        return known.index(fold(text)) + 1.0
    value, *values = (pd.to_numeric(name.replace(",", "."), errors="coerce") for name in (fold(text), *known))
    equal = np.flatnonzero(np.equal(values, value))
    return float(equal[0] + 1) if len(equal) == 1 else np.nan


class Measure(Settings):
    """What the readings and times mean. Grades are numbered from 1, the best."""

    name: str = "reading"
    unit: str = ""
    time_unit: str = "year"
    dated: bool = False
    worse: Literal["higher", "lower"] = "higher"
    grades: list[str] = []
    resolution: float | None = None
    bounds: tuple[float, float] | None = None
    simulated: bool = False
    timing: Literal["dates", "ages", "intervals"] = "dates"
    """Whether times share a calendar, count from when each asset was new, or only separate a pair of inspections."""
    own_present: bool = False
    """Whether each asset's present is its own last record, since the study says that times are ages."""
    calendar: bool = False
    """Whether the readings' times are known to be dates or calendar years."""

    @property
    def sign(self) -> int:
        """Makes larger mean worse."""
        return 1 if self.worse == "higher" else -1

    def number(self, value: float | str, key: str) -> float:
        """A reading or a grade from a study, as a number."""
        if self.grades:
            text = fold(value if isinstance(value, str) else f"{value:g}")
            if np.isnan(number := grade_number(text, self.grades)):
                raise InputError(f"{key}: '{text}' is not one of data.grades. {suggestion(text, self.grades)}")
            return number
        if isinstance(value, str):
            raise InputError(f"{key} is the text '{value}'. Write a number, without quotes, or list data.grades.")
        if self.bounds and not self.bounds[0] <= value <= self.bounds[1]:
            raise InputError(f"{key} is {value:g}, outside data.bounds. Use a value within {list(self.bounds)}.")
        return value

    def limit(self, value: float | str, key: str) -> float:
        """A threshold as a number. A grade is reached where its band begins."""
        return self.number(value, key) - (0.5 if self.grades else 0.0)

    def grade_names(self, numbers: Any) -> pd.Categorical:
        """The user's names for the nearest grades."""
        codes = np.rint(np.asarray(numbers, float)).clip(1, len(self.grades)).astype(int) - 1
        return pd.Categorical.from_codes(codes, pd.Index(self.grades))

    def time(self, value: float | str, key: str) -> float:
        try:
            parsed = parse_time(value)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        self.accept(parsed.dated, key)
        return float(parsed.values[0])

    def accept(self, dated: bool, place: str) -> None:
        if dated and self.time_unit != "year":
            raise InputError(
                f"{place} holds a date, but the readings' times are not years. Use the same unit for both."
            )

    def times(self, times: Any) -> np.ndarray:
        """Times as the user writes them: ISO dates, or numbers."""
        return format_dates(np.asarray(times, float)) if self.dated else np.asarray(times, float)

    def when(self, time: float) -> str:
        return str(self.times([time])[0]) if self.dated else f"{time:.6g}"

    def ends(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The better and the worse end of what each reading stands for. They differ only if it is rounded."""
        half = self.sign * (self.resolution or 0) / 2
        return values - half, values + half

    def open_side(self, values: np.ndarray) -> np.ndarray:
        """1 for a reading at the worst end of the scale, which means "this or beyond"; -1 at the best; otherwise 0."""
        low, high = self.bounds or (-np.inf, np.inf)
        return self.sign * ((values >= high).astype(np.int8) - (values <= low))

    def observed(self, states: np.ndarray, *, rounded: bool) -> np.ndarray:
        """Hold values within the scale, and round them as an inspector would."""
        if self.resolution and (rounded or self.grades):
            states = np.round(states / self.resolution) * self.resolution
        return states.clip(*self.bounds) if self.bounds else states
