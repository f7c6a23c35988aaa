"""Where the soil columns' results should not be taken as they stand."""

import pandas as pd

from bayesrel.report.words import listed

_LARGE_STRAIN = 0.01


def warnings(shaking: pd.DataFrame) -> list[str]:
    messages = []
    if (strained := shaking["strain"] > _LARGE_STRAIN).any():
        messages.append(
            f"In earthquake {_earthquakes(shaking[strained])} the soil strains by up to {shaking['strain'].max():.1%}. "
            "Beyond 1% equivalent-linear analysis is rough, and so is the intensity it gives."
        )
    for column, rows in shaking[shaking["peak_falls"]].groupby("column", sort=False):
        messages.append(
            f"The surface peak of column '{column}' falls as the base peak rises: earthquake {_earthquakes(rows)} "
            "shakes its surface less than a weaker one would. The analysis softens the soil until it filters the "
            "motion, so PL and the damage there are too low."
        )
    for column, rows in shaking[shaking["understated"] & ~shaking["peak_falls"]].groupby("column", sort=False):
        messages.append(
            f"In earthquake {_earthquakes(rows)} column '{column}' passes on far less than its base peak, and only "
            "that keeps it in a milder class of liquefaction or intensity. PL and the damage there may be too low."
        )
    natural = shaking.groupby(["earthquake", "column"])[["intensity", "surface_peak"]].transform("first")
    raised = (shaking["intensity"] != natural["intensity"]) & (shaking["surface_peak"] > natural["surface_peak"])
    if raised.any():
        messages.append(
            f"In earthquake {_earthquakes(shaking[raised])}, compaction stiffens the ground into a higher class of "
            "intensity. The classes are coarse, so the step in damage may understate what compaction is worth."
        )
    return messages


def failures(shaking: pd.DataFrame) -> list[str]:
    cure = "Check its softest layers, or give the intensity and liquefaction in [hazard]."
    unconverged = shaking[~shaking["converged"]].drop_duplicates(["earthquake", "column"])
    filtered = shaking[shaking["peak_falls"] & shaking["understated"]]
    return [
        f"The site response of column '{row.column}' did not converge in earthquake {row.earthquake}. {cure}"
        for row in unconverged.itertuples()
    ] + [
        f"In earthquake {_earthquakes(rows)}, column '{column}' is beyond what equivalent-linear analysis can follow, "
        f"and its PL and damage are too low. {cure}"
        for column, rows in filtered.groupby("column", sort=False)
    ]


def _earthquakes(rows: pd.DataFrame) -> str:
    return listed(list(rows["earthquake"].unique()))
