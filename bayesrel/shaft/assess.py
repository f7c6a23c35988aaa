"""Past designs, to their β, to targets and factors, to new designs."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.analysis.display import Result
from bayesrel.errors import InputError, Problems, suggestion
from bayesrel.probability import summaries
from bayesrel.runtime import compute
from bayesrel.shaft import cautions
from bayesrel.shaft.data import Shaft, read_members, read_shafts
from bayesrel.shaft.design import decide
from bayesrel.shaft.design.calibrate import Reliability, calibrate, in_band, modes_of
from bayesrel.shaft.fitting import Calibration
from bayesrel.shaft.reliability import moments
from bayesrel.shaft.reliability.appraisal import Analysed, Appraiser, repeatable
from bayesrel.shaft.reliability.first_order import FirstOrder
from bayesrel.shaft.reliability.integrated import Integrated
from bayesrel.shaft.settings import Design, Study
from bayesrel.shaft.wall.staged import Wall
from bayesrel.tables.sources import Sources

_SAMPLED = ["beta_sampled", "beta_mc_error", "load_sampled", "load_sampled_sd"]


@dataclass
class Assessment(Result):
    members: pd.DataFrame
    """β of every mode at every level."""
    modes: pd.DataFrame
    """The targets and partial factors."""
    summary: dict[str, Any]
    stages: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Each wall's pressure, shear, moment and deflection, at mean values."""
    struts: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Each strut's set displacement and greatest force."""
    designs: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The members chosen by the partial factors and by the trial design, with their β."""
    warnings: list[str] = field(default_factory=list)
    systems: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Each shaft's chance of any failure, and of instability, heave and piping."""
    failures: list[str] = field(default_factory=list)
    _draws: xr.Dataset = field(default_factory=xr.Dataset, repr=False)


def read(study: Study, sources: Sources) -> tuple[list[Shaft], pd.DataFrame]:
    """The shafts, if they are described, and their members. Raises if a wall does not stand at mean values."""
    if study.members:
        shafts, members = list[Shaft](), read_members(study.members, sources)
    elif study.shafts and study.layers and study.levels:
        shafts, problems = read_shafts(study.shafts, study.layers, study.levels, sources), Problems()
        names = [shaft.name for shaft in shafts]
        for name in set(study.analysis.drawn) - set(names):
            problems.add(f"analysis.drawn: there is no shaft '{name}'. {suggestion(name, names)}")
        tables = []
        for shaft in shafts:
            with problems.gather():
                tables.append(moments.analyse(shaft, study))
        problems.raise_any()
        members = pd.concat(tables, ignore_index=True)
    else:
        raise InputError("The study describes no shaft. Add [shafts], [layers] and [levels]; or [members].")
    modes_of(members, study.targets)
    return shafts, members


@compute.one_blas_thread()
def assess(study: Study, shafts: list[Shaft], members: pd.DataFrame, calibration: Calibration) -> Assessment:
    factors = calibration.factors(study)
    appraiser, first_order = Appraiser(study, factors), FirstOrder(factors, study.analysis.distribution)
    by_sampling = bool(shafts) and study.analysis.method == "sampling"
    reliability: Reliability = Integrated(factors) if by_sampling else first_order
    result = Assessment(members, pd.DataFrame(), {"method": "sampling" if by_sampling else "first_order"})
    if shafts:
        work = partial(repeatable, lambda shaft: appraiser.appraise(appraiser.sampled(shaft)))
        tables, systems = zip(*compute.spread(work, shafts, "Sampling the walls"), strict=True)
        members = pd.concat(tables, ignore_index=True)
        result.systems = pd.DataFrame([{"shaft": s.name} | row for s, row in zip(shafts, systems, strict=True)])
        stages, struts = zip(*(_histories(Wall(shaft, study)) for shaft in shafts), strict=True)
        result.stages, result.struts = pd.concat(stages, ignore_index=True), pd.concat(struts, ignore_index=True)

    beta, draws = reliability.beta(members), reliability.draws(members)
    result.summary["modes"] = modes = calibrate(members, beta, draws, reliability, study.targets, study.seed)
    labels = {name: ("member", members[name].to_numpy()) for name in ("shaft", "mode", "level") if name in members}
    result._draws = xr.Dataset({"beta": (("draw", "member"), draws)}, {"draw": range(len(draws))} | labels)
    whole_factors = {mode: entry["resistance_factor"] * entry["load_factor"] for mode, entry in modes.items()}
    result.members = _published(
        members,
        **_beta_columns(beta, draws),
        required_resistance=members["mode"].map(whole_factors) * members["load"],
        beta_first_order=first_order.beta(members) if by_sampling else beta,
    )
    if study.design:
        targets = {mode: entry["target"] for mode, entry in modes.items()}
        rules = {"factors": decide.by_factors(whole_factors), "trial": decide.by_targets(targets, reliability)}
        given = [Analysed(shaft, members[members["shaft"] == shaft.name].drop(columns=_SAMPLED)) for shaft in shafts]
        _redesign(result, appraiser, study.design, given, rules, reliability)
    if shafts:
        result.summary["systems"] = result.systems.set_index("shaft").to_dict("index")
        result.summary["first_order_agrees"] = cautions.disagreements(result.members).empty
    result.modes = pd.DataFrame([{"mode": mode} | summaries.flattened(entry) for mode, entry in modes.items()])
    result.warnings = [
        *cautions.of_systems(result.systems),
        *cautions.of_members(result.members, result.systems, study),
        *cautions.of_targets(modes, study, calibration),
        *cautions.of_designs(result.designs),
        *cautions.of_inputs(shafts, study),
    ]
    return result


def _beta_columns(beta: np.ndarray, draws: np.ndarray) -> dict[str, np.ndarray]:
    low, high = summaries.quantiles(draws, [0.05, 0.95])
    return {"beta": beta, "beta_q05": low, "beta_q95": high}


def _published(members: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    """With these columns, then those of sampling, and without the distributions that β was found from."""
    sampled = members.filter(_SAMPLED)
    return members.drop(columns=["demand", "strength", *sampled], errors="ignore").assign(**columns).assign(**sampled)


def _redesign(
    result: Assessment,
    appraiser: Appraiser,
    design: Design,
    given: list[Analysed],
    rules: dict[str, decide.Rule],
    reliability: Reliability,
) -> None:
    def work(analysed: Analysed) -> dict[str, tuple[pd.DataFrame, float, float]]:
        """By design: its members, its steel, and the β of any failure."""
        designer, outcomes = decide.Designer(analysed.shaft, appraiser, design), {}
        for name, rule in rules.items():  # each starts from the one before, which is near it
            analysed = designer.redesign(analysed, rule)
            members, system = appraiser.appraise(analysed)
            chosen = analysed.shaft.levels[list(decide.PARTS)].iloc[members["level"] - 1]
            betas = _beta_columns(reliability.beta(members), reliability.draws(members))
            table = _published(members, **betas, **chosen.to_dict("list"))
            outcomes[name] = table.assign(design=name)[["design", *table]], decide.steel(analysed.shaft), system["beta"]
        return outcomes

    outcomes = list(compute.spread(partial(repeatable, work), given, "Redesigning"))
    result.summary["steel"] = steel = {own.shaft.name: {"as_built": decide.steel(own.shaft)} for own in given}
    designs = []
    for name in rules:
        tables, masses, result.systems[f"{name}_beta"] = zip(*(outcome[name] for outcome in outcomes), strict=True)
        for entry, mass in zip(steel.values(), masses, strict=True):
            entry[name] = mass
        designs.append(table := pd.concat(tables, ignore_index=True))
        for mode, entry in result.summary["modes"].items():
            band = in_band(table, mode, appraiser.study.targets)
            entry[f"{name}_beta"] = float(table["beta"][band].mean()) if band.any() else None
            entry[f"{name}_beta_least"] = float(table["beta"][table["mode"] == mode].min())
    result.designs = pd.concat(designs, ignore_index=True)


def _histories(wall: Wall) -> tuple[pd.DataFrame, pd.DataFrame]:
    response, shaft = wall.analyse(wall.means()), wall.shaft
    dug = np.flatnonzero(np.diff(response.stage, prepend=-1))
    columns = {"pressure_kpa": response.pressure, "shear_kn": response.shear, "moment_knm": response.moment}
    stages = pd.DataFrame(
        {
            "shaft": shaft.name,
            "stage": np.repeat(response.stage[dug] + 1, len(wall.depth)),
            "depth": np.tile(wall.depth, len(dug)),
        }
        | {
            name: values[dug].ravel()
            for name, values in (columns | {"deflection_mm": 1000 * response.deflection}).items()
        }
    )
    struts = shaft.levels[["depth", "dug_to", "strut", "preload"]].assign(
        set_displacement_mm=1000 * response.set_displacement, force_kn=response.struts.max(0) * shaft.strut_spacing
    )
    return stages.round(3).drop_duplicates(), struts.assign(shaft=shaft.name)[["shaft", *struts]]
