"""A network's works: the time for 10,000 bridges, and the plan's saving where decks wear by another law."""

import shutil
import tempfile
import tomllib
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesrel
from benchmarks import make_bridges
from benchmarks.commands import timed

EXAMPLE = Path(__file__).parents[1] / "data/bridges"
STUDY = tomllib.loads((EXAMPLE / "study.toml").read_text())
COSTS = STUDY["maintenance"]
COSTS["treatments"][2]["restores"] = 8  # the decks below have no records of rehabilitation from which to fit it
TREATMENTS = {treatment["name"]: treatment for treatment in COSTS["treatments"]}
TREATMENTS["repair"] = {"cost": COSTS["repair_cost"], "restores": 9}
DECKS, BUDGET, YEARS, STEPS = 600, 2400, 10, 4
COLUMNS = {"asset": "asset", "time": "time", "value": "value", "grades": STUDY["data"]["grades"], "progress": False}


def speed(assets: int = 10_000) -> None:
    """The example, with more bridges and as much money for each. It starts from a saved fit, and writes its report."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(EXAMPLE, Path(scratch, "bridges"))
        for name, table in make_bridges.tables(np.random.default_rng(0), assets).items():
            table.to_csv(folder / f"{name}.csv", index=False)
        study, budget = folder / "study.toml", COSTS["budget"] * assets / 240
        text = study.read_text().replace("\nbudget = ", f"\nbudget = {budget} #").replace("\ndraws = ", "\n# ")
        study.write_text(text.partition("[maintenance]")[0])
        timed(f"the fit and forecast, {assets:,} bridges", "run", study, "-o", folder / "fit")
        for label, version in (
            ("the plan", text.partition("[maintenance.network]")[0]),
            ("with the network's strategies", text),
        ):
            study.write_text(version)
            timed(label, "run", study, "--fit", folder / "fit/posterior.nc", "-o", folder / "out")


class Decks:
    """The truth, which is no Markov chain: each deck wears steadily through a grade, in a Weibull time of its own.

    At the rate `floods`, a deck also loses a grade and a half at once. Every strategy has the same random numbers.
    """

    def __init__(self, seed: int, floods: float) -> None:
        rng = np.random.default_rng(seed)
        means = np.array([*make_bridges.STAYS.values(), 10]) * rng.lognormal(0, 0.3, (DECKS, 1))
        self.stays, self.area = means * rng.weibull(2.5, means.shape) / 0.887, rng.lognormal(np.log(450), 0.55, DECKS)
        self.seed, self.floods, self.step, self.cost = seed, floods, 0, 0.0
        self.wear, self.slows, self.slowed_until = rng.uniform(0, 3.5, DECKS), np.ones(DECKS), np.zeros(DECKS)
        self.records: list[pd.DataFrame] = []
        self.treated = np.zeros(DECKS, bool)
        for year in range(10):
            if year % 2 == 0:
                self.inspect()
            self.wait()
        self.inspect()
        self.start, self.cost = self.step, 0.0

    @property
    def grades(self) -> np.ndarray:
        return 9 - self.wear.clip(0, 6).astype(int)

    def _pay(self, amounts: np.ndarray) -> None:
        self.cost += np.sum(amounts) / (1 + COSTS["discount_rate"]) ** ((self.step - getattr(self, "start", 0)) / STEPS)

    def inspect(self) -> None:
        slips = np.random.default_rng([self.seed, self.step, 0]).choice([-1, 0, 1], DECKS, p=[0.08, 0.84, 0.08])
        self.readings = (self.grades + slips).clip(3, 9)
        rows = {"asset": range(DECKS), "time": 2000 + self.step / STEPS, "value": self.readings, "flag": self.treated}
        self.records.append(pd.DataFrame(rows))
        self.treated = np.zeros(DECKS, bool)

    def wait(self) -> None:
        """For a year."""
        for _ in range(STEPS):
            failed, u = self.grades == 3, np.random.default_rng([self.seed, self.step, 1]).random(DECKS)
            rate = np.where(self.step < self.slowed_until, self.slows, 1) / self.stays[range(DECKS), 9 - self.grades]
            self.wear, self.step = self.wear + rate / STEPS + 1.5 * (u < self.floods / STEPS), self.step + 1
            self._pay(self.area[failed] * COSTS["beyond_limit_cost"] / STEPS)
            self._pay(self.area[(self.grades == 3) & ~failed] * COSTS["failure_cost"])

    def treat(self, deck: int, name: str) -> None:
        """A work that does not apply is dropped. A failure's cost has paid for its repair."""
        work, grade = TREATMENTS[name], self.grades[deck]
        if not min(work.get("applies", [3])) <= grade <= max(work.get("applies", [9])):
            return
        self._pay(self.area[deck] * (work["cost"] if grade > 3 else 0))
        if "restores" in work:
            self.wear[deck], self.slowed_until[deck] = 9 - work["restores"], 0
        self.wear[deck] -= work.get("improves", 0)
        if "slows" in work:
            self.slows[deck], self.slowed_until[deck] = work["slows"], self.step + STEPS * work["lasts"]
        if name != "seal":
            self.treated[deck], self.readings[deck] = True, self.grades[deck]


type Strategy = Callable[[Decks, int], None]
CUSTOM = {3: "repair", 4: "rehabilitation", 5: "rehabilitation", 6: "overlay"}


def worst_first(decks: Decks, year: int, surveyed: bool = False) -> None:
    """By the latest readings, which also choose the treatment; or, if `surveyed`, the deck's true grade does."""
    money = BUDGET
    for deck in np.argsort(decks.readings, kind="stable")[: np.sum(decks.readings <= 6)]:
        name = CUSTOM.get((decks.grades if surveyed else decks.readings)[deck])
        if name and (price := decks.area[deck] * TREATMENTS[name]["cost"]) <= money:
            decks.treat(deck, name)
            money -= price


RIVALS = {"worst first": worst_first, "worst first with true grades": partial(worst_first, surveyed=True)}


def planner(first: Decks) -> Strategy:
    """The model is fitted once. After each new round of inspections, the plan is made again with its parameters."""
    model = {"improvements": False, "sampling": {"method": "laplace"}}
    fit = bayesrel.Degradation("markov", **model).fit(pd.concat(first.records), **COLUMNS)
    means = fit.parameters["mean"].filter(regex="^(worsening_rate|misgrading|rate_sd)").to_dict()
    options = {key: value for key, value in COSTS.items() if key not in ("committed", "network")}
    options |= {"budget": BUDGET, "draws": 200, "ages": [50], "progress": False}
    plans = {}

    def follow(decks: Decks, year: int) -> None:
        rounds = len(decks.records) - len(first.records)
        if rounds not in plans:
            known, records = bayesrel.Degradation("markov", priors=means, **model), pd.concat(decks.records)
            latest = known.fit(records, repairs={"flag": "flag"}, **COLUMNS) if rounds else fit
            plan = latest.maintain(3, pd.DataFrame({"asset": range(DECKS), "deck_area": decks.area}), **options).plan
            plans[rounds] = plan.assign(year=plan["year"] - 1 + year)
        for work in plans[rounds].query("year == @year").itertuples():
            decks.treat(int(work.asset), work.treatment)

    return follow


def true_cost(decks: Decks, strategy: Strategy, inspected: bool) -> float:
    """After the plan's years, all follow the policy that the example recommends, with no budget."""
    for year in range(COSTS["horizon"]):
        if year and year % 2 == 0 and (inspected or year >= YEARS):
            decks.inspect()
        if year < YEARS:
            strategy(decks, year)
        elif year % 2 == 0:
            for deck in np.flatnonzero((decks.readings <= 5) | (decks.grades == 3)):
                name = "overlay" if decks.readings[deck] == 5 else "rehabilitation"
                decks.treat(deck, "repair" if decks.grades[deck] == 3 else name)
        decks.wait()
    return decks.cost


def savings(seed: int, floods: float) -> dict[str, float]:
    """The plan's savings on one fleet. A renewed strategy sees each new round of inspections; a fixed one does not."""

    def costs(strategy: Strategy) -> list[float]:
        return [true_cost(Decks(seed, floods), strategy, inspected) for inspected in (False, True)]

    (fixed, renewed), found = costs(planner(Decks(seed, floods))), {}
    for name, rival in RIVALS.items():
        rival_fixed, rival_renewed = costs(rival)
        found[f"over {name}, both fixed"] = 1 - fixed / rival_fixed
        found[f"over {name}, both renewed"] = 1 - renewed / rival_renewed
        found[f"over {name}, which alone is renewed"] = 1 - fixed / rival_renewed
    return found | {"over no planned work": 1 - fixed / true_cost(Decks(seed, floods), lambda decks, year: None, False)}


def saving(fleets: int = 4) -> None:
    for truth, floods in ("Weibull stays", 0.0), ("Weibull stays and floods", 0.02):
        for name, shares in pd.DataFrame(savings(seed, floods) for seed in range(fleets)).items():
            estimate = f"{shares.mean():.1%} ± {shares.sem():.1%}"
            print(f"{truth}, {fleets} fleets of {DECKS}: saving {name} {estimate}", flush=True)


def main() -> None:
    warnings.simplefilter("ignore")
    speed()
    saving()
