"""The fits that earlier releases saved, and the questions that each is asked.

`fixtures/RELEASE/NAME.nc` is a fit of simulated records. `NAME.json` holds the figures that the same release gave for
it. `fixtures/save.py` writes both. The figures for the fits of 8947c96 come from 16586c3, whose forecasts from them
were the same, draw for draw.
"""

import json
import warnings
from pathlib import Path

import pandas as pd
import xarray as xr

FIXTURES = Path(__file__).parent / "fixtures"
DRAWS = 1000
THRESHOLDS = {
    "mixture": 16,
    "grades": "IV",
    "wear_mixture": 11,
    "markov_inspectors": "6",
    "constant_trend": 11,
    "proportional_calendar": 3,
    "power_age": 2.5,
    "ceiling_calendar": 6,
    "learned_wander": 3,
}
"""The limit in the forecast of each degradation fit."""
PIPES = pd.DataFrame(
    {"intensity": ["V", "VI", "VII"], "material": ["CI", "steel", "PVC"], "quake": ["Q0", "Q1", "Q2"]}
).assign(ground=2, liquefaction="slight", diameter=200, length_km=5.0)


def forecasts(name, fit, seed):
    """The tables that this fit predicts, with their rows in an order that no seed changes."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if name == "lifeline":
            return {"pipes": fit.predict(PIPES, seed=seed)}
        found = fit.forecast(
            threshold=THRESHOLDS[name], horizon=10, step=5, of="reading", draws=DRAWS, seed=seed, progress=False
        )
    return {"table": found.table, "ranking": found.ranking.sort_values("asset", ignore_index=True)}


def assert_holds_all_of(tree, path):
    """The tree has every draw, every record and every section of settings in this fit file, and maybe more."""
    with xr.open_datatree(path, engine="h5netcdf") as saved:
        for name, group in saved.children.items():
            for variable in group.variables:
                xr.testing.assert_identical(group[variable], tree[name][variable])
            columns, now = (json.loads(node.attrs.get("columns", "{}")) for node in (group, tree[name]))
            assert columns.items() <= now.items()
        assert json.loads(saved.attrs["settings"]).keys() <= json.loads(tree.attrs["settings"]).keys()
