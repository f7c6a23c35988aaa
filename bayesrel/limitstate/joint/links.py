"""The other fits that a study's variables come from."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from bayesrel.analysis.base import FitOpener
from bayesrel.errors import InputError, Problems
from bayesrel.inference import foreign
from bayesrel.inference.feed import EVERY_ASSET, UNKNOWN_UNIT, Register
from bayesrel.inference.fit import Fit
from bayesrel.limitstate.settings import Study, Time, Variable
from bayesrel.report import words
from bayesrel.tables import fold, parse_time
from bayesrel.tables.paths import locate
from bayesrel.tables.sources import Sources

_MOST_ASSET_YEARS = 2_000_000
_YEARS = "year", "years", "yr", "y", "年"


@dataclass
class Link:
    """One fit. Its variables are drawn together."""

    name: str
    renewed: bool
    parameters: dict[str, np.ndarray] = field(default_factory=dict)
    """Draws, by variable."""
    assets: dict[str, str] = field(default_factory=dict)
    """The asset's name or `EVERY_ASSET`, by variable."""
    register: Register | None = None
    fleet: list[str] = field(default_factory=list)
    """The assets that `EVERY_ASSET` stands for."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    @property
    def named(self) -> list[str]:
        return list(dict.fromkeys(asset for asset in self.assets.values() if asset != EVERY_ASSET))

    def usual_range(self, variable: str) -> tuple[float, float]:
        if self.register and variable in self.assets:
            return self.register.usual_range()
        return tuple(np.quantile(self.parameters[variable], [0.05, 0.95]))


@dataclass(frozen=True)
class Links:
    links: list[Link]
    start: float
    fleet: list[str]
    """The assets to rank, if any."""

    @property
    def notes(self) -> list[str]:
        return [note for link in self.links for note in link.notes]

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(f"{link.name}: {text}" for link in self.links for text in link.warnings))

    @property
    def failures(self) -> list[str]:
        return list(dict.fromkeys(f"{link.name}: {text}" for link in self.links for text in link.failures))


def open_links(study: Study, sources: Sources, given: Mapping[str, Any], open_fit: FitOpener, *, to_run: bool) -> Links:
    """A study that stands in for a fit is fitted here; or, unless it is `to_run`, only as far as a check needs.

    `given` holds the fits and posteriors that came from Python, under the names that the study has for them.
    """
    variables, time = study.linked, study.time
    places = {name: _place(variable.fit or "", sources, given) for name, variable in variables.items()}
    problems, links, opened = Problems(), [], dict[Any, Any]()
    for place, renewed in dict.fromkeys((place, variables[name].renewed) for name, place in places.items()):
        own = {name: variables[name] for name in places if (places[name], variables[name].renewed) == (place, renewed)}
        first, variable = next(iter(own.items()))
        with problems.gather(f"variables.{first}.fit: "):
            if place not in opened:
                needs_draws = any(variables[name].parameter for name in places if places[name] == place)
                opened[place] = _open(variable.fit or "", sources, given, open_fit, with_draws=to_run or needs_draws)
            links.append((Link(variable.fit or "", renewed), opened[place], own))
    problems.raise_any()
    start = _start([(link, fit.register) for link, fit, own in links if _has_assets(fit, own)], time)
    for link, fit, own in links:
        for name, variable in own.items():
            with problems.gather(f"variables.{name}: in {link.name}, "):
                if variable.asset:
                    _add_asset(link, name, variable.asset, fit, start, time)
                else:
                    _add_parameter(link, name, variable.parameter or "", fit)
    problems.raise_any()
    for link, fit, own in links:
        parameters = [variable.parameter for variable in own.values() if variable.parameter]
        _add_doubts(link, fit, parameters, time, to_run=to_run)
    if to_run:
        _join_views([(link, fit) for link, fit, _ in links])
    finished = [link for link, _, _ in links]
    return Links(finished, start, _fleet(finished, time))


def _place(name: str, sources: Sources, given: Mapping[str, Any]) -> Any:
    """The same for two spellings of one path, and for one object given twice."""
    return id(given[name]) if name in given else _path(name, sources).resolve()


def _path(name: str, sources: Sources) -> Path:
    return locate(sources.folder / name)


def _open(
    name: str, sources: Sources, given: Mapping[str, Any], open_fit: FitOpener, *, with_draws: bool
) -> Fit | foreign.Draws:
    if name in given:
        return given[name] if isinstance(given[name], Fit) else foreign.Draws.of(given[name])
    if name.startswith("<"):
        raise InputError("It was given from Python, and is not saved with this fit. Give it again, in `variables`.")
    path = _path(name, sources)
    if path.suffix.lower() != ".toml" and "format_version" not in (tree := foreign.open_tree(path)).attrs:
        sources.hashes[name] = hashlib.sha256(path.read_bytes()).hexdigest()
        return foreign.Draws.of(tree)
    fit, hashes = open_fit(path, with_draws=with_draws)
    sources.hashes |= {file or name: digest for file, digest in hashes.items()}
    return fit


def _has_assets(fit: Fit | foreign.Draws, variables: dict[str, Variable]) -> bool:
    return fit.register is not None and any(variable.asset for variable in variables.values())


def _start(registers: list[tuple[Link, Any]], time: Time | None) -> float:
    asked, problems, starts = time.start if time else None, Problems(), []
    for link, register in registers:
        with problems.gather(f"In {link.name}, "):
            starts.append(register.start(asked))
        if time and time.per_year is None and register.time_unit == UNKNOWN_UNIT:
            link.warnings.append("Its times have no stated unit, and are taken as years. Otherwise set time.per_year.")
        elif time and time.per_year is None and fold(register.time_unit) not in _YEARS:
            problems.add(
                f"{link.name} counts time in {register.time_unit}s. Say how many make a year, in time.per_year."
            )
    if len(units := sorted({register.time_unit for _, register in registers} - {UNKNOWN_UNIT})) > 1:
        problems.add(f"The fits count time in different units: {words.listed(units)}. Fit them in the same one.")
    problems.raise_any()
    if asked is None and len(set(starts)) > 1:
        return _start(registers, (time or Time(horizon=1)).model_copy(update={"start": max(starts)}))
    if starts or asked is None:
        return max(starts, default=0.0)
    try:
        return float(parse_time(asked).values[0])
    except InputError as error:
        raise InputError(f"time.start: {error}") from None


def _add_asset(link: Link, name: str, asked: str, fit: Any, start: float, time: Time | None) -> None:
    if fit.register is None:
        raise InputError("there are no assets, as it is not a degradation fit. Name a `parameter` instead.")
    link.register = register = fit.register
    assets = register.assets(asked, start, start + (time.year if time else 0))
    link.assets[name] = EVERY_ASSET if asked == EVERY_ASSET else assets[0]
    if asked == EVERY_ASSET:
        link.fleet = assets
    subject = f"each of {words.plural(len(assets), 'asset')} in turn" if asked == EVERY_ASSET else assets[0]
    when = "path by path" if time else f"as it is at {start:.6g}"
    link.notes.append(f"{name}: the true {register.quantity} of {subject}, from {link.name}, {when}.")


def _add_parameter(link: Link, name: str, asked: str, fit: Any) -> None:
    link.parameters[name] = values = _draws(fit).scalar(asked)
    link.notes.append(
        f"{name}: {len(values):,} draws of {asked} from {link.name}, with a mean of {words.number(values.mean())} and "
        f"an sd of {words.number(values.std())}{', renewed each year' if link.renewed else ''}."
    )


def _draws(fit: Fit | foreign.Draws) -> foreign.Draws:
    return fit if isinstance(fit, foreign.Draws) else foreign.Draws(fit.posterior.draws)


def _join_views(opened: list[tuple[Link, Fit | foreign.Draws]]) -> None:
    """Where several sources hold one posterior, as a fit and its saved copy do, move their variables to one link."""
    leaders: list[tuple[Link, Fit | foreign.Draws, np.ndarray]] = []
    for link, fit in sorted(opened, key=lambda pair: not pair[0].assets):
        for index, (leader, first, kept) in enumerate(leaders):
            places = _places_in(first, fit) if leader.renewed == link.renewed else None
            if places is not None:
                leaders[index] = leader, first, kept[_move_variables(link, leader, places[kept])]
                break
        else:
            leaders.append((link, fit, np.arange(len(_draws(fit)))))


def _places_in(first: Fit | foreign.Draws, second: Fit | foreign.Draws) -> np.ndarray | None:
    if isinstance(first, Fit) and isinstance(second, Fit):
        is_same = first.posterior.draws.equals(second.posterior.draws) and first.draws.equals(second.draws)
        return np.arange(len(first.posterior)) if is_same else None
    return _draws(first).places_in(_draws(second))


def _move_variables(link: Link, leader: Link, places: np.ndarray) -> np.ndarray:
    """Returns which of the leader's draws are kept: those that both hold."""
    found = places >= 0
    fewest = min([len(places), *map(len, link.parameters.values())])
    if found.sum() < (len(places) if leader.assets else fewest / 2):
        variables = words.listed([*leader.assets, *leader.parameters, *link.parameters])
        raise InputError(
            f"{variables} come from different draws of one posterior, in {leader.name} and {link.name}, so how they "
            "vary together is lost. Take them from the same draws."
        )
    leader.parameters = {name: draws[found] for name, draws in leader.parameters.items()}
    leader.parameters |= {name: draws[places[found]] for name, draws in link.parameters.items()}
    leader.assets, leader.fleet = leader.assets | link.assets, leader.fleet or link.fleet
    leader.notes.append(
        f"{link.name} holds the same posterior as {leader.name}, so their variables are drawn together."
    )
    link.parameters, link.assets, link.fleet = {}, {}, []
    return found


def _add_doubts(link: Link, fit: Any, parameters: list[str], time: Time | None, *, to_run: bool) -> None:
    if isinstance(fit, foreign.Draws):
        diagnostics = fit.diagnostics(parameters)
        link.failures = diagnostics.failures
        link.notes.append(f"{link.name}: {diagnostics}")
        return
    if not to_run:
        link.warnings += fit.input_warnings
        return
    link.warnings, link.failures = link.warnings + fit.warnings, fit.failures
    link.notes.append(f"{link.name}: {fit.posterior.diagnostics}")
    if link.register:
        link.notes.append(f"{link.name}: the paths follow {link.register.model}.")
        link.warnings += link.register.cautions([*link.named, *link.fleet], time.horizon * time.year if time else 0)
    if parameters and fit.other_posteriors:
        link.warnings.append(
            "It mixes several models, whose parameters differ in meaning. As a parameter is asked for, only the "
            "leading model is used."
        )


def _fleet(links: list[Link], time: Time | None) -> list[str]:
    """The assets that every fit with `EVERY_ASSET` knows."""
    ranked = [link for link in links if link.fleet]
    if not ranked:
        return []
    common = set.intersection(*(set(link.fleet) for link in ranked))
    if not common:
        raise InputError(f"{words.listed([link.name for link in ranked])} share no asset. Name them alike in each.")
    for link in ranked:
        if others := [asset for asset in link.fleet if asset not in common]:
            link.warnings.append(
                f"{words.plural(len(others), 'asset')}, such as {others[0]}, cannot be ranked: another fit lacks them."
            )
    if len(common) * (time.horizon if time else 1) > _MOST_ASSET_YEARS:
        raise InputError(f"time.horizon × the {len(common):,} assets may be {_MOST_ASSET_YEARS:,} at most. Shorten it.")
    return [asset for asset in ranked[0].fleet if asset in common]
