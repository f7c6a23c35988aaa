"""The whole ranking, in which a reader finds any asset with its records, its forecast and its planned work."""

import numpy as np
import pandas as pd

from bayesrel.degradation.forecast.prediction import Prediction
from bayesrel.degradation.forecast.ranking import LIFE_REACH
from bayesrel.degradation.forecast.request import Request
from bayesrel.degradation.maintenance.terms import Terms
from bayesrel.degradation.records.fleet import BUILT, READING, Fleet, Measure, censoring_signs
from bayesrel.degradation.report.figures import value_label
from bayesrel.degradation.report.wording import amount, moment, show_condition
from bayesrel.report import words
from bayesrel.report.explorers import MOST_ROWS, Column, Courses, Explorer, Listing, Places, risk_classes
from bayesrel.report.results import Results, Section

_MOST_DATES, _DATES_BESIDE_TARGETS = 21, 6
_MOST_READINGS, _MOST_CATEGORIES = 400_000, 500


def add(results: Results, request: Request, prediction: Prediction, terms: Terms | None) -> None:
    ranking, fleet = prediction.ranking[:MOST_ROWS], prediction._future.fleet
    assets, measure = prediction._ranked.table.index.to_numpy()[:MOST_ROWS], fleet.measure
    columns, title, risk = _columns(ranking, request, measure), *_risk(ranking, request, measure)
    filters = {title: risk} | _categories(fleet, assets)
    works = _past_works(fleet, assets)
    if terms:
        planned = _planned_works(results.tables["plan"], ranking, request, terms, measure)
        first = planned.drop_duplicates("row").set_index("row").reindex(range(len(ranking)))
        columns["Planned work"] = Column(first["brief"].fillna("none"), first["time"].fillna(np.inf))
        filters["Planned work"] = first["name"].fillna("none")
        works = pd.concat([works, planned.drop(columns="brief")])
    points = fleet.assets.reindex(columns=["x", "y"]).to_numpy(float)[assets]
    is_mapped = np.isfinite(points).all(1).sum() > 1
    listing = Listing(
        "asset",
        columns,
        _note(prediction, request),
        filters,
        Places(points, risk, title) if is_mapped else None,
        _courses(prediction, request, assets, works),
    )
    explorer = Explorer(
        [listing], "Where the assets are, if nothing is repaired.", _stretch(points) if is_mapped else 1
    )
    results.sections.insert(0, Section("Ranking", [explorer]))


def _stretch(points: np.ndarray) -> float:
    """Coordinates that could be degrees, and that keep well clear of the origin, are taken as such."""
    x, y = points[np.isfinite(points).all(1)].T
    in_degrees = np.abs(x).max() <= 180 and np.abs(y).max() < 85 and np.abs(y).min() > np.ptp(y)
    return 1 / np.cos(np.radians(y.mean())) if in_degrees else 1.0


def _note(prediction: Prediction, request: Request) -> str:
    ranking = prediction.ranking
    note = "The worst come first, if nothing is repaired. Ranges are 90% intervals; ranking.csv has every figure."
    if len(ranking) > MOST_ROWS:
        note += f" Only the first {MOST_ROWS:,} of the {len(ranking):,} assets are here."
    if request.limit is not None:
        note += (
            f" The Monte Carlo error of the chances, from {prediction._future.draws:,} draws, is at most "
            f"{100 * ranking['p_exceed_mc_error'].max():.1f} percentage points."
        )
    return note


def lives(ranking: pd.DataFrame, request: Request) -> list[str]:
    """Each remaining life, with its 90% interval."""

    def show(life: float) -> str:
        return f"over {LIFE_REACH * (request.end - request.start):,.6g}" if life == np.inf else words.number(life, 2)

    rows = ranking[["remaining_life_q50", "remaining_life_q05", "remaining_life_q95"]].to_numpy().tolist()
    return [words.interval(middle, low, high, show) for middle, low, high in rows]


def _end(request: Request, measure: Measure) -> str:
    return moment(measure, request.end) if measure.own_present else measure.when(request.end)


def _columns(ranking: pd.DataFrame, request: Request, measure: Measure) -> dict[str, Column]:
    last = pd.Series(
        [
            f"{event if pd.isna(value) else value if measure.grades else f'{value:.4g}'} "
            f"({time if measure.dated else f'{time:g}'})"
            for event, value, time in ranking[["last_event", "last_reading", "last_time"]].to_numpy()
        ]
    )
    if "last_censored" in ranking:
        last = ranking["last_censored"] + last
    if "long_unread" in ranking:
        last[ranking["long_unread"]] += ", long unread"
    readings = ranking["last_reading"]
    if measure.grades:
        readings = readings.map({grade: place for place, grade in enumerate(measure.grades)})
    columns = {
        "Rank": Column.of(ranking["rank"], str),
        "Asset": Column(ranking["asset"]),
        "Last record": Column(last, readings),
    }
    by_end = f"By {_end(request, measure)}"
    if request.limit is None:
        names = {"Now": "condition_now", by_end: "condition_at_horizon"}
        return columns | {
            title: Column.estimated(ranking, name, show_condition(measure)) for title, name in names.items()
        }
    return columns | {
        "Beyond the limit now": Column.of(ranking["p_exceed_now"], words.percent),
        by_end.replace("By", "Beyond it by"): Column.estimated(ranking, "p_exceed", words.percent),
        f"Remaining life, {measure.time_unit}s": Column(lives(ranking, request), ranking["remaining_life_q50"]),
    }


def _risk(ranking: pd.DataFrame, request: Request, measure: Measure) -> tuple[str, pd.Categorical]:
    if request.limit is not None:
        return f"Risk by {_end(request, measure)}", risk_classes(ranking["p_exceed"])
    names = pd.Index(["the better half", "the next 30%", "the next 15%", "the worst 5%"])
    share_worse = np.arange(len(ranking)) / len(ranking)
    classes = pd.Categorical.from_codes(3 - np.digitize(share_worse, [0.05, 0.2, 0.5]), names)
    return f"Condition by {_end(request, measure)}", classes


def _categories(fleet: Fleet, assets: np.ndarray) -> dict[str, np.ndarray]:
    """The assets' groups and factors."""
    table = fleet.traits.select_dtypes(exclude="number").assign(Group=fleet.assets["group"]).iloc[assets]
    return {str(name): own.to_numpy() for name, own in table.items() if own.nunique() <= _MOST_CATEGORIES}


def _events(fleet: Fleet, assets: np.ndarray) -> pd.DataFrame:
    """Those of these assets, with each one's place among them as `row`."""
    events = fleet.events.assign(row=pd.Index(assets).get_indexer(fleet.events["asset"]), side=fleet.sides)
    return events[events["row"] >= 0]


def _when(times: pd.Series, measure: Measure) -> pd.Series:
    distinct = times.unique()
    texts = measure.times(distinct) if measure.dated else map(measure.when, distinct)
    return times.map(dict(zip(distinct, texts, strict=True))).astype(str)


def _past_works(fleet: Fleet, assets: np.ndarray) -> pd.DataFrame:
    events = _events(fleet, assets)
    events = events[events["event"] != READING]
    kinds = events["kind"] if "kind" in events else pd.Series("", events.index)
    names = kinds.mask(kinds == "", "repair").mask(events["event"] == BUILT, "as new")
    texts = _when(events["time"], fleet.measure) + ": " + names.astype(str)
    return events[["row", "time"]].assign(name=names, text=texts, planned=False)


def _planned_works(
    plan: pd.DataFrame, ranking: pd.DataFrame, request: Request, terms: Terms, measure: Measure
) -> pd.DataFrame:
    times = request.start + (plan["year"] - 1.0) * terms.period
    when = {time: moment(measure, time) for time in times.unique()}
    briefs = plan["treatment"].astype(str) + ", " + times.map(when).astype(str)
    costs = [f"{words.number(cost)} {terms.settings.currency}".strip() for cost in plan["repair_cost"]]
    committed = plan["committed"] if "committed" in plan else np.zeros(len(plan), bool)
    texts = [
        f"{brief}: {cost}{', committed' if is_committed else ''}"
        for brief, cost, is_committed in zip(briefs, costs, committed, strict=True)
    ]
    rows = pd.Index(ranking["asset"]).get_indexer(plan["asset"])
    works = pd.DataFrame({"row": rows, "time": times, "name": plan["treatment"], "brief": briefs, "text": texts})
    return works[rows >= 0].assign(planned=True)


def _readings(fleet: Fleet, assets: np.ndarray) -> tuple[pd.DataFrame, int]:
    """With how many of them each stands for. The latest of each asset is always kept."""
    events, measure = _events(fleet, assets), fleet.measure
    readings = events[events["event"] == READING]
    stride = max(-(-len(readings) // _MOST_READINGS), 1)
    readings = readings[readings.groupby("row").cumcount(ascending=False) % stride == 0]
    distinct = readings["value"].unique()
    shown = {value: amount(value, measure) if measure.grades else f"{value:.6g} {measure.unit}" for value in distinct}
    signs = pd.Series(censoring_signs(readings["side"]), readings.index, str)
    texts = _when(readings["time"], measure) + ": " + signs + readings["value"].map(shown).astype(str).str.strip()
    if "inspector" in readings:
        texts += (", by " + readings["inspector"]).where(readings["inspector"] != "", "")
    return readings[["row", "time", "value", "side"]].assign(text=texts), stride


def _forecasts(prediction: Prediction, request: Request, assets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some dates of the grid; and the median, q05 and q95 by asset and date. They are forecast.csv's if it has them."""
    grid, names = request.grid, ["q50", "q05", "q95"]
    most = _MOST_DATES if request.targets is None else _DATES_BESIDE_TARGETS
    dates = np.unique(np.linspace(0, len(grid) - 1, most).round().astype(int))
    if request.targets is None:
        return grid[dates], prediction.table[names].to_numpy().T.reshape(3, -1, len(grid))[:, assets][..., dates]
    pairs = np.repeat(assets, len(dates)), np.tile(grid[dates], len(assets))
    table = prediction._future.project(*pairs, readings=request.settings.of == "reading")
    return grid[dates], table[names].to_numpy().T.reshape(3, -1, len(dates))


def _courses(prediction: Prediction, request: Request, assets: np.ndarray, works: pd.DataFrame) -> Courses:
    fleet, measure = prediction._future.fleet, request.fleet.measure
    (times, (middle, low, high)), (readings, stride) = _forecasts(prediction, request, assets), _readings(fleet, assets)
    caption = f"Dots are readings. The line is the median {request.settings.of} with no work, in its 90% interval."
    if request.limit is not None:
        caption += " The dashed line is the limit."
    if stride > 1:
        caption += f" There are so many readings that only one in {stride} is shown."
    time_label = f"{measure.time_unit}s from the asset's present" if measure.own_present else measure.time_unit
    return Courses(
        times,
        middle,
        time_label,
        value_label(measure),
        caption,
        (low, high),
        request.limit,
        measure.grades,
        readings,
        works,
    )
