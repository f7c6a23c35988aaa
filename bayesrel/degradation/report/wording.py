"""Times and conditions as a sentence gives them."""

from collections.abc import Callable

from bayesrel.degradation.records.fleet import Measure
from bayesrel.inference.feed import UNKNOWN_UNIT
from bayesrel.report import words


def moment(measure: Measure, time: float) -> str:
    if measure.own_present:
        return f"{words.plural(time, measure.time_unit)} from now" if time else "present"
    if measure.dated or (measure.time_unit == "year" and 1800 <= time <= 3000):
        return measure.when(time)
    return f"time {time:g}" if measure.time_unit == UNKNOWN_UNIT else f"{measure.time_unit} {time:g}"


def show_condition(measure: Measure) -> Callable[[float], str]:
    """A grade is shown by the name of the nearest."""
    if not measure.grades:
        return words.number
    return lambda value: measure.grades[min(max(round(value), 1), len(measure.grades)) - 1]


def amount(value: float, measure: Measure) -> str:
    shown = show_condition(measure)(value)
    return f"grade {shown}" if measure.grades else f"{shown} {measure.unit}".strip()
