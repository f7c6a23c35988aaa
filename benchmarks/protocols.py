"""The forecasting tasks on public data: which readings are for training, and which are to be predicted."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

LEVELS = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95])


@dataclass(frozen=True)
class Task:
    """Both frames have the columns asset, time (years) and value; an asset is one spell between repairs."""

    name: str
    train: pd.DataFrame
    targets: pd.DataFrame
    worse: Literal["higher", "lower"]

    def loss_and_coverage(self, quantiles: np.ndarray) -> tuple[float, float]:
        """The mean pinball loss of forecasts at `LEVELS`, and the share of targets inside the 90 % interval."""
        miss = self.targets["value"].to_numpy()[:, None] - quantiles
        return np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean(), np.mean((miss[:, 0] >= 0) & (miss[:, -1] <= 0))


def field_data() -> Path:
    folder = os.environ.get("BAYESREL_FIELD_DATA")
    if not folder:
        raise SystemExit("Set BAYESREL_FIELD_DATA to the folder of field data; docs/field-data.md lists its files.")
    return Path(folder)


def ontario(folder: Path) -> Task:
    """Train up to 2014; predict each spell's last reading where that is in 2018-2020."""
    wide = pd.read_csv(folder / "ontario/bridge_condition_2020.csv").rename(columns={"ID (SITE N°)": "site"})
    years = [column for column in wide if column.isdigit()]
    long = wide.melt("site", years, var_name="time").astype({"time": float})
    long = long[long["value"] > 0].sort_values(["site", "time"])
    spell = (long.groupby("site")["value"].diff() > 5).groupby(long["site"]).cumsum()
    long = long.assign(asset=long["site"] + "#" + spell.astype(str))[["asset", "time", "value"]]
    train, last = long[long["time"] <= 2014], long.groupby("asset").tail(1)
    return Task("Ontario", train, last[(last["time"] >= 2018) & last["asset"].isin(train["asset"])], "lower")


def ltpp(folder: Path) -> Task:
    """In spells of five or more visits, predict the last from those at least four years before it."""
    raw = pd.read_csv(folder / "ltpp/flexible_roughness.csv", dtype=str)
    days = (pd.to_datetime(raw["VISIT_DATE"]) - pd.Timestamp("1970-01-01")).dt.days
    spell = raw["STATE_CODE"] + "-" + raw["SHRP_ID"] + "#" + raw["CONSTRUCTION_NO"]
    long = pd.DataFrame({"asset": spell, "time": 1970 + days / 365.25, "value": raw["MEAN_IRI"].astype(float)})
    long = long.dropna().sort_values(["asset", "time"])
    times = long.groupby("asset")["time"]
    tested = times.transform("size") >= 5
    train = long[~tested | (long["time"] <= times.transform("max") - 4)]
    last = long[tested].groupby("asset").tail(1)
    return Task("LTPP", train, last[last["asset"].isin(train["asset"])], "higher")


def kitchener(folder: Path, first: int, last: int) -> pd.DataFrame:
    """Each main's ordinary breaks in these calendar years, and the years for which it was in the ground during them."""
    mains, breaks = (pd.read_csv(folder / f"kitchener/{name}.csv") for name in ("mains", "breaks"))

    def years(dates: pd.Series) -> pd.Series:
        parsed = pd.to_datetime(dates.str[:10], format="%Y/%m/%d")
        return parsed.dt.year + (parsed.dt.day_of_year - 1) / 365.25

    mains = (
        mains.assign(laid=years(mains["INSTALLATION_DATE"]))
        .query("PIPE_SIZE > 0")
        .dropna(subset="laid")
        .set_index("WATMAINID")
    )
    breaks = breaks.query("BREAK_TYPE != 'SERVICE' and STATUS != 'CANCELLED'")
    when = years(breaks["INCIDENT_DATE"])
    counted = breaks["ASSETID"][when.between(first, last + 1, "left") & (when >= breaks["ASSETID"].map(mains["laid"]))]
    return (
        pd.DataFrame(
            {
                "material": mains["MATERIAL"],
                "diameter": mains["PIPE_SIZE"],
                "length_km": mains["Shape__Length"] / 1000,
                "years": last + 1 - mains["laid"].clip(lower=first),
                "breaks": counted.value_counts().reindex(mains.index, fill_value=0),
            }
        )
        .query("years > 0 and length_km > 0")
        .reset_index(drop=True)
    )
