"""The cleaned records of a fleet of assets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.degradation.records.measure import Measure
from bayesrel.settings.schema import Settings
from bayesrel.tables.places import locate_row

READING, BUILT, REPAIR = "reading", "built", "repair"
"""The kinds of event. `BUILT` restores the as-new state; what a `REPAIR` restores, only the next reading tells."""
BLANKS: dict[str, Any] = {"kind": "", "inspector": "", "censored": 0, "saved": False}
"""The columns that only some fleets' events have, and what they hold where they do not apply."""


class Audit(Settings):
    """What was read, and what the user should know about it."""

    source: str = ""
    starts: list[tuple[str, int]] = []
    """The source's files or sheets, each with what was added to the numbers of its rows."""
    hashes: dict[str, str] = {}
    notes: list[str] = []
    warnings: list[str] = []


@dataclass(frozen=True)
class Fleet:
    assets: pd.DataFrame
    """name, group. An empty group is none. Where any may be retired, `retired` says when: NaN for never, and minus
    infinity for at some time past. Where there are coordinates, `x` and `y`."""
    traits: pd.DataFrame
    """Each asset's covariates (numbers) and factors (text)."""
    events: pd.DataFrame
    """asset (a row of `assets`), time, event, value, and the source's row (0 if none) and column; in order.

    Only where the records have it: `kind`, of a repair; `inspector`; and `censored`, which is -1 where the reading was
    below its value, and 1 where above. After an update, `saved` marks those that only the fit had."""
    left_out: pd.DataFrame
    """row, asset, reason; and file, if the table is in several pieces."""
    measure: Measure
    audit: Audit

    def __len__(self) -> int:
        return len(self.assets)

    @cached_property
    def path(self) -> pd.Series:
        """For each event, a number that rises wherever the asset changes, or is renewed or repaired."""
        return ((self.events["event"] != READING) | (self.events["asset"].diff() != 0)).cumsum()

    @cached_property
    def readings(self) -> pd.DataFrame:
        return self.events.assign(path=self.path)[self.events["event"] == READING]

    @cached_property
    def sides(self) -> pd.Series:
        """As the events' `censored`, whether or not they have it."""
        return self.events.get("censored", pd.Series(0, self.events.index))

    @cached_property
    def changes(self) -> pd.DataFrame:
        """The readings that follow another on their path, with the `worsening` since, and the time `elapsed`."""
        steps = self.readings.groupby("path")[["value", "time"]].diff().dropna()
        rises = least_change(steps["value"], self.sides.shift()[steps.index], self.sides[steps.index])
        return self.readings.loc[steps.index].assign(worsening=self.measure.sign * rises, elapsed=steps["time"])

    def limits(self, readings: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each of these readings could have shown, for comparing forecasts with them.

        A censored reading has its own limit. The others have the widest that the fleet's readings show.
        """
        values, sides = readings["value"].to_numpy(), np.asarray(readings.get("censored", 0))
        least = self.events["value"].min() if (self.sides < 0).any() else -np.inf
        most = self.events["value"].max() if (self.sides > 0).any() else np.inf
        return np.where(sides < 0, values, np.full(len(values), least)), np.where(
            sides > 0, values, np.full(len(values), most)
        )

    @cached_property
    def inspectors(self) -> list[str]:
        """Nobody, unless the readings name two or more."""
        names = sorted(set(self.events["inspector"].unique()) - {""}) if "inspector" in self.events else []
        return names if len(names) > 1 else []

    def without_inspectors(self) -> "Fleet":
        return replace(self, events=self.events.drop(columns="inspector")) if "inspector" in self.events else self

    @cached_property
    def last(self) -> pd.DataFrame:
        """Each asset's last event."""
        return self.events.groupby("asset").tail(1).set_index("asset")

    @property
    def repairs(self) -> pd.DataFrame:
        return self.events[(self.events["event"] == REPAIR) & (self.events["row"] > 0)]

    @cached_property
    def named_repairs(self) -> pd.DataFrame:
        """The repairs of a known kind that have a record of their asset just before, and a reading just after."""
        events = self.events
        if "kind" not in events:
            return events.iloc[:0].assign(kind="")
        neighbours = events.groupby("asset")["event"]
        between = neighbours.shift().isin([READING, BUILT]) & (neighbours.shift(-1) == READING)
        return events[(events["kind"] != "") & between]

    @property
    def repair_kinds(self) -> list[str]:
        """Those whose effect can be fitted."""
        return sorted(self.named_repairs["kind"].unique())

    @property
    def grouped(self) -> bool:
        return bool((self.assets["group"] != "").any())

    def place(self, event: Any) -> str:
        if getattr(event, "saved", False):
            return f"the saved fit's record of '{self.assets['name'][event.asset]}' at {self.measure.when(event.time)}"
        source, row = locate_row(self.audit.starts or [(self.audit.source, 0)], event.row)
        return f"{source}, row {row}, column '{event.column}'"

    def keeping(self, events: pd.Series | np.ndarray) -> "Fleet":
        """The fleet with only some of its events, and only the assets that are left with any."""
        kept = self.events[np.asarray(events)]
        assets, renumbered = np.unique(kept["asset"], return_inverse=True)
        return replace(
            self,
            assets=self.assets.iloc[assets].reset_index(drop=True),
            traits=self.traits.iloc[assets].reset_index(drop=True),
            events=kept.assign(asset=renumbered).reset_index(drop=True),
        )

    def sample(self, events: float, rng: np.random.Generator) -> "Fleet":
        """Whole assets at random, with about this many events. Those with one record show no change, so they go."""
        if events >= len(self.events):
            return self
        counts = np.bincount(self.events["asset"])
        chosen = (counts > 1) & (rng.random(len(self)) < events / max(int(counts[counts > 1].sum()), 1))
        return self.keeping(chosen[self.events["asset"]]) if chosen.any() else self

    def joined(self, assets: pd.DataFrame, traits: pd.DataFrame, events: pd.DataFrame) -> "Fleet":
        """The fleet with more assets, whose events count them from zero."""
        events = events.assign(**{name: blank for name, blank in BLANKS.items() if name in self.events})
        return replace(
            self,
            assets=pd.concat([self.assets, assets], ignore_index=True),
            traits=pd.concat([self.traits, traits], ignore_index=True),
            events=pd.concat([self.events, events.assign(asset=events["asset"] + len(self))], ignore_index=True),
        )

    def find(self, names: Sequence[str] | np.ndarray) -> np.ndarray:
        """Each name's asset, or -1."""
        return pd.Index(self.assets["name"]).get_indexer(pd.Index(names))


def with_blanks(events: pd.DataFrame) -> pd.DataFrame:
    """With the gaps filled that are left where only some of the events had one of `BLANKS`."""
    blanks = {name: blank for name, blank in BLANKS.items() if name in events}
    return events.fillna(blanks).astype({name: type(blank) for name, blank in blanks.items()})


def least_change(change: pd.Series, side_before: pd.Series, side_after: pd.Series) -> pd.Series:
    """Changes between readings; but zero where one is only a limit, and leaves room for no change at all."""
    direction = np.sign(change)
    return change.mask((side_before == direction) | (side_after == -direction), 0.0)


def censoring_signs(sides: pd.Series) -> np.ndarray:
    """As results show them: <, nothing or >."""
    return np.array(["<", "", ">"])[sides.to_numpy(int) + 1]


def event_frame(asset: Any, time: Any, event: Any, value: Any = np.nan, row: Any = 0, column: Any = "") -> pd.DataFrame:
    frame = pd.DataFrame({"asset": asset, "time": time, "event": event, "value": value, "row": row, "column": column})
    return frame.astype({"asset": int, "time": float, "event": str, "value": float, "row": int, "column": str})


def empty_fleet(measure: Measure) -> Fleet:
    assets, left_out = (
        pd.DataFrame(columns=names, dtype=str) for names in (["name", "group"], ["row", "asset", "reason"])
    )
    return Fleet(assets, pd.DataFrame(), event_frame([], [], READING), left_out, measure, Audit())
