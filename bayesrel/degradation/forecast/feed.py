"""A fleet's futures for another analysis, by the protocol of `inference.feed`.

Failure probabilities down to one in a million lie in paths that plain draws never show. So the present states lean
towards the bad, the process is strained, and each path has a weight that undoes both.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrel.degradation.forecast import register
from bayesrel.degradation.forecast.leaning import Leaning, Patterns
from bayesrel.degradation.forecast.new_assets import add_new
from bayesrel.degradation.forecast.present import draw_states, knows_as_new
from bayesrel.degradation.model.mixture import Member, Mixture
from bayesrel.degradation.model.states import States
from bayesrel.degradation.records.fleet import REPAIR, Fleet
from bayesrel.degradation.settings import NewAsset
from bayesrel.errors import InputError, suggestion
from bayesrel.inference.feed import END, EVERY_ASSET, Paths
from bayesrel.probability import summaries
from bayesrel.report import words
from bayesrel.runtime import compute
from bayesrel.tables import fold

_NEW = NewAsset()
_STRAINS, _STRAIN_SHARES = np.array([0, 1.5, 3, 4.5, 6]), np.array([0.35, 0.2, 0.2, 0.15, 0.1])
_MOST_STATES, _FEWEST_ROWS, _FEWEST_SETS, _MOST_SETS = 10_000_000, 1000, 100, 2000
_FILTERING, _WORK_PER_SET = 4e9, 1e6
"""The work that the filters may take for all the sets of parameters, and what each set costs besides."""
_LONGEST_WAIT = 300


@dataclass(frozen=True)
class FleetRegister:
    mixture: Mixture

    @property
    def quantity(self) -> str:
        measure = self.mixture.fleet.measure
        if measure.grades:
            return f"grade, numbered from 1 for {measure.grades[0]} to {len(measure.grades)} for {measure.grades[-1]}"
        return f"{measure.name} in {measure.unit}" if measure.unit else measure.name

    @property
    def time_unit(self) -> str:
        return self.mixture.fleet.measure.time_unit

    @property
    def model(self) -> str:
        members = self.mixture.members
        if len(members) == 1:
            return f"the model {members[0]}"
        return "a mixture of " + "; ".join(f"{member} ({member.weight:.0%})" for member in members)

    def start(self, asked: float | str | None) -> float:
        fleet = self.mixture.fleet
        latest = float(fleet.events["time"].max()) if len(fleet) and not fleet.measure.own_present else 0.0
        if asked is None:
            return latest
        if fleet.measure.own_present:
            raise InputError("its times are ages, so each asset starts from its own last record. Take time.start out.")
        start = fleet.measure.time(asked, "time.start")
        if len(fleet) and start - latest > max(_LONGEST_WAIT, 10 * np.ptp(fleet.events["time"])):
            raise InputError(
                f"its records end at {fleet.measure.when(latest)}, but time.start is {asked}. Count both the same way."
            )
        return start

    def assets(self, asked: str, start: float, first_year_end: float) -> list[str]:
        fleet = self.mixture.fleet
        if asked == _NEW.name:
            return [asked]
        if not len(fleet):
            raise InputError(f'it has no records of any asset. For one that starts new, write asset = "{_NEW.name}".')
        names, retired = fleet.assets["name"], register.is_retired(fleet, start)
        chosen = ~retired if asked == EVERY_ASSET else (names == asked).to_numpy()
        if asked != EVERY_ASSET and not chosen.any():
            chosen = (names.map(fold) == fold(asked)).to_numpy()
            if chosen.sum() != 1:
                raise InputError(f"it has no asset '{asked}'. {suggestion(asked, names)}")
        if not (chosen & ~retired).any():
            raise InputError(f"'{asked}' is retired by the start. Choose an asset that is in service.")
        last = fleet.last["time"][chosen]
        if not fleet.measure.own_present and last.max() > first_year_end + 1e-9:
            raise InputError(
                f"{names[last.idxmax()]} has a record of {fleet.measure.when(last.max())}, which is after the first "
                "year's end. A path begins at the last record, so make time.start later."
            )
        return list(names[chosen])

    def usual_range(self) -> tuple[float, float]:
        values = self.mixture.fleet.readings["value"]
        if values.nunique() > 1:
            return tuple(np.quantile(values.unique(), [0.25, 0.75]))
        initial = next((member.specification.model.initial for member in self.mixture.members), None) or 1.0
        return initial, 1.1 * initial

    def cautions(self, assets: list[str], span: float) -> list[str]:
        fleet, warnings = self.mixture.fleet, []
        for member in self.mixture.members:
            draws = member.posterior.arrays()
            warnings += [text for part in member.bound(fleet).parts for text in part.cautions(draws, None)]
        if fleet.readings.empty:
            return warnings
        times = fleet.events.groupby("asset")["time"]
        if span > 2 * (longest := (times.max() - times.min()).max()):
            warnings.append(
                f"The paths run {words.plural(span, self.time_unit)} ahead, but no asset has been followed for more "
                f"than {words.number(longest, 2)}. They assume that the same law holds throughout."
            )
        names = fleet.assets["name"]
        unread = names.isin(assets) & (fleet.events["time"].max() - fleet.last["time"] > register.usual_wait(fleet))
        if unread.any() and not fleet.measure.own_present:
            warnings.append(f"Long unread, and taken to have worn on unrepaired: {words.some(names[unread])}.")
        if (repaired := names.isin(assets) & (fleet.last["event"] == REPAIR)).any():
            warnings.append(
                f"Not read since a repair, and taken to be like other repaired assets: {words.some(names[repaired])}."
            )
        return list(dict.fromkeys(warnings))

    def futures(
        self, assets: list[str], start: float, rows: int, seed: int, *, jointly: bool, leading: bool
    ) -> "FleetFutures":
        members = [replace(self.mixture.members[0], weight=1.0)] if leading else self.mixture.members
        fleet = self.mixture.fleet
        if _NEW.name in assets:
            if not len(fleet) and not knows_as_new(members):
                raise InputError("Without records, the fit must say how a new asset starts. Give it model.initial.")
            fleet = add_new(fleet, [_NEW], start, as_new=knows_as_new(members))
        fleet = _telling_of(fleet, assets)
        mixture, rows = Mixture(fleet, members), max(min(rows, _MOST_STATES // len(fleet)), _FEWEST_ROWS)
        sets = min(_affordable_sets(mixture), rows // 20)
        group = pd.factorize(fleet.assets["group"])[0]
        patterns = Patterns.of(fleet.find(assets), group, grouped=fleet.grouped, jointly=jointly)
        presents = [
            _Present.of(member, fleet, patterns, (share, rows // sets), seed, f"feed {index}")
            for index, (member, share) in enumerate(zip(members, mixture.shares(sets), strict=True))
        ]
        starts = fleet.last["time"].to_numpy() if fleet.measure.own_present else np.full(len(fleet), start)
        return FleetFutures(fleet, presents, patterns, group, starts)


def _telling_of(fleet: Fleet, assets: list[str]) -> Fleet:
    """Given the parameters, only an asset's group says more about it; or all do, if it is unread since a repair."""
    chosen = fleet.assets["name"].isin(assets)
    if (fleet.last["event"][chosen] == REPAIR).any():
        return fleet
    if fleet.grouped:
        chosen = fleet.assets["group"].isin(fleet.assets["group"][chosen])
    return fleet.keeping(chosen.to_numpy()[fleet.events["asset"]])


def _affordable_sets(mixture: Mixture) -> int:
    work = 0.0
    for member in mixture.members:
        dynamics = member.bound(mixture.fleet)
        work += member.weight * dynamics.likelihood.work(dynamics.inputs(member.posterior.thinned(1)[0]))
    return int(np.clip(_FILTERING / (work + _WORK_PER_SET), _FEWEST_SETS, _MOST_SETS))


@dataclass(frozen=True)
class _Present:
    """One model's states; and by set and draw, what `Leaning` has recorded."""

    states: States
    draws: np.ndarray
    pattern: np.ndarray
    by_asset: np.ndarray
    by_group: np.ndarray

    @classmethod
    def of(
        cls, member: Member, fleet: Fleet, patterns: Patterns, shape: tuple[int, int], seed: int, purpose: str
    ) -> "_Present":
        sets, each = shape
        luck = [Leaning(patterns, each, compute.generator(seed, f"{purpose} leans", index)) for index in range(sets)]
        states = draw_states(member.bound(fleet), member.posterior.thinned(sets), each, seed, purpose, luck)
        recorded = (np.array([getattr(own, name) for own in luck]) for name in ("pattern", "by_asset", "by_group"))
        return cls(states, summaries.evenly(len(member.posterior), sets), *recorded)


@dataclass(frozen=True)
class FleetFutures:
    fleet: Fleet
    presents: list[_Present]
    patterns: Patterns
    group: np.ndarray
    starts: np.ndarray

    @property
    def rows(self) -> int:
        return sum(present.states.draws for present in self.presents)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.fleet.assets["name"])}

    def paths(
        self,
        assets: list[str],
        extremes: list[tuple[int, ...]],
        since: np.ndarray,
        rows: range,
        rng: np.random.Generator,
    ) -> Paths:
        draws = np.concatenate([present.draws for present in self.presents])
        taken = np.arange(rows.start // len(draws), -(-rows.stop // len(draws))) % (self.rows // len(draws))
        wanted = [[(self._numbers[name], which) for which in own] for name, own in zip(assets, extremes, strict=True)]
        distinct = list(dict.fromkeys(key for keys in wanted for key in keys))
        parts, weights = zip(
            *(self._of(present, distinct, since, taken, rng) for present in self.presents), strict=True
        )
        values = [np.concatenate([[part[key] for key in keys] for part in parts], axis=1) for keys in wanted]
        sets = np.repeat(np.arange(len(draws)), len(taken))
        return Paths(values, np.concatenate(weights), sets, draws[sets])

    @np.errstate(over="ignore")
    def _of(
        self,
        present: _Present,
        keys: list[tuple[int, int]],
        since: np.ndarray,
        taken: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[dict[tuple[int, int], np.ndarray], np.ndarray]:
        """`keys` pair an asset with an extreme. The states' last axis, one asset wide, widens into the times."""
        pattern, values, assets = present.pattern[:, taken], {}, [asset for asset, _ in keys]
        log_odds = np.zeros((*pattern.shape, len(self.patterns.chances)))
        for asset in dict.fromkeys(assets):
            states = present.states.of(slice(asset, asset + 1)).taking(taken)
            steps = np.diff(states.elapsed(self.starts[asset] + since), prepend=0).clip(0)
            strain = _STRAINS[np.searchsorted(_STRAIN_SHARES.cumsum()[:-1], rng.random(pattern.shape))]
            strain = (strain * self.patterns.assets[pattern, asset])[..., None]
            levels, extreme, log_ratio = states.dynamics.process.strained(states, steps, strain, rng)
            for which in (which for own, which in keys if own == asset):
                chosen = levels
                if which != END:
                    chosen = np.concatenate([levels[..., :1], extreme(which * self.fleet.measure.sign)], axis=-1)
                values[asset, which] = states.conditions(chosen).reshape(pattern.size, len(since))
            strained = np.log(np.exp(log_ratio(_STRAINS).clip(-200, 200)) @ _STRAIN_SHARES)
            log_odds += (strained + present.by_asset[:, taken, asset])[..., None] * self.patterns.assets[:, asset]
        for group in np.unique(self.group[assets]):
            log_odds += present.by_group[:, taken, group, None] * self.patterns.groups[:, group]
        return values, 1 / (np.exp(log_odds) @ self.patterns.chances).ravel()
