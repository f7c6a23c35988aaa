"""Strength tests with their positions, from a user's table."""

import numpy as np
import pandas as pd

from bayesrel.errors import InputError
from bayesrel.report.words import plural
from bayesrel.slope.ground.section import Section
from bayesrel.slope.settings import MOST_FRICTION, PROPERTIES, Study
from bayesrel.tables.sources import Sources, amounts, refuse

MOST_TESTS = 1000
"""In one layer. Every sample solves equations of this size."""
MOST_LIMITS = 150
"""Of those, the most that may be limits."""


def read_tests(study: Study, section: Section, sources: Sources, warnings: list[str]) -> pd.DataFrame:
    """A row for each result, with the columns layer (its place), property, x, level, value and side."""
    empty = {"layer": np.empty(0, int), "property": "", "x": 0.0, "level": 0.0, "value": 0.0, "side": np.int8(0)}
    frames = [pd.DataFrame(empty)]
    tests = study.tests
    if tests is None:
        return frames[0]
    height = tests.depth or tests.level
    table = sources.table(tests.file, [tests.x, height], tests)
    table = table.expecting({tests.x: "m", height: "m", tests.cohesion: "kPa", tests.friction: "deg"})
    x, level = amounts(table, tests.x), amounts(table, height)
    inner, ends = section.way * x, sorted(section.way * section.x[[0, -1]] + 0.0)
    beside = (
        f"{{}} is outside the section, which runs from x = {ends[0]:g} to {ends[1]:g}. Correct it, or widen the ground."
    )
    refuse(table, tests.x, (x < ends[0]) | (x > ends[1]), beside)
    level = section.level(0, inner) - level if tests.depth else level
    cure = "Correct it." if tests.depth else "Correct it; if the column holds depths, name it in tests.depth."
    refuse(
        table, height, level > section.level(0, inner) + 1e-6, f"{{}} is outside the section, above the ground. {cure}"
    )
    refuse(
        table,
        height,
        level < section.level(-1, inner) - 1e-6,
        "{} is outside the section, below the base. Lower the base, or remove the row.",
    )
    layer = np.sum([level < section.level(line, inner) for line in range(1, len(section.lines))], 0).clip(
        max=len(study.layers) - 1
    )
    columns = {
        name: column
        for name in PROPERTIES
        if table.has(column := getattr(tests, name)) or name in tests.model_fields_set
    }
    if not columns:
        table.index(tests.cohesion)
    used = np.zeros(len(table), bool)
    for name, column in columns.items():
        results, most = table.bounded(column), MOST_FRICTION if name == "friction" else np.inf
        values, limits = results.values, "at least 0" if most == np.inf else f"from 0 to {most:g}"
        refuse(table, column, (values < 0) | (values > most), f"{{}} is out of range. It must be {limits}.")
        families = np.array([getattr(soil, name).distribution for soil in study.layers])[layer]
        refuse(
            table,
            column,
            (values == 0) & (families == "lognormal"),
            "a lognormal strength cannot be zero. Write the test's lower limit, such as <2, or make it normal.",
        )
        given = ~np.isnan(values)
        for place in np.unique(layer[given & (families == "fixed")]):
            count = plural(np.sum(given & (layer == place)), "test")
            warnings.append(
                f"The {name} of {study.layer_names[place]} is a constant, so its {count} went unused. Give it a "
                "distribution to use them."
            )
        frame = pd.DataFrame({"layer": layer, "property": name, "x": x, "level": level, "value": values})
        frames.append(frame.assign(side=results.sides)[given & (families != "fixed")])
        used |= given
    if not used.all():
        warnings.append(f"{table.name}: there is no result in {table.name_rows(~used)}.")
    every = pd.concat(frames, ignore_index=True)
    _refuse_too_many(every, study, table.name)
    return every


def _refuse_too_many(tests: pd.DataFrame, study: Study, source: str) -> None:
    for name, own in tests.groupby(np.array(study.layer_names)[tests["layer"]]):
        if len(own) > MOST_TESTS:
            raise InputError(
                f"{source}: {name} has {len(own):,} results. Average close readings, to leave {MOST_TESTS:,} at most."
            )
        if (count := np.count_nonzero(own["side"])) > MOST_LIMITS:
            raise InputError(
                f"{source}: {name} has {count:,} results that are limits, and may have {MOST_LIMITS}. Thin its tests "
                "evenly, whatever their results, or divide the layer."
            )
