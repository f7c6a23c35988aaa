"""The other fits that a study's variables come from."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesrel.analysis.base import FitOpener
from bayesrel.errors import InputError, Problems
from bayesrel.inference import external
from bayesrel.inference.asset_paths import EVERY_ASSET, UNKNOWN_UNIT, Register
from bayesrel.inference.fit import Fit
from bayesrel.limitstate.settings import Study, Time, Variable
from bayesrel.reliability.time_variant.problem import EmpiricalDistribution, PathSource
from bayesrel.report import words
from bayesrel.tables import fold, parse_time
from bayesrel.tables.paths import locate
from bayesrel.tables.sources import Sources

_MAX_ASSET_YEARS = 2_000_000
_NAMES_OF_YEAR = "year", "years", "yr", "y", "年"


@dataclass
class Link:
    """One fit, and the study's variables that are drawn from it together. `open_links` fills it in."""

    name: str
    """As the study has it."""
    source: Fit | external.Draws
    variables: dict[str, Variable]
    renewed: bool
    parameters: dict[str, np.ndarray] = field(default_factory=dict)
    """The draws of each variable that is a parameter."""
    assets: dict[str, str] = field(default_factory=dict)
    """For each variable that is a condition, the name of its asset or `EVERY_ASSET`."""
    register: Register | None = None
    """The fit's assets, if any variable is a condition."""
    fleet: list[str] = field(default_factory=list)
    """The assets that `EVERY_ASSET` stands for."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    @property
    def named_assets(self) -> list[str]:
        return list(dict.fromkeys(asset for asset in self.assets.values() if asset != EVERY_ASSET))

    @property
    def draws(self) -> external.Draws:
        return self.source if isinstance(self.source, external.Draws) else external.Draws(self.source.posterior.draws)

    def usual_range(self, variable: str) -> tuple[float, float]:
        """Two plausible values, with which to try a formula."""
        if self.register and variable in self.assets:
            return self.register.usual_range()
        return tuple(np.quantile(self.parameters[variable], [0.05, 0.95]))

    def add_condition(self, variable: str, asset: str, start: float, time: Time | None) -> None:
        if (register := self.source.register) is None:
            raise InputError("there are no assets, as it is not a degradation fit. Name a `parameter` instead.")
        self.register, assets = register, register.assets(asset, start, start + (time.year if time else 0))
        if asset == EVERY_ASSET:
            self.assets[variable], self.fleet = EVERY_ASSET, assets
            subject = f"each of {words.plural(len(assets), 'asset')} in turn"
        else:
            self.assets[variable] = subject = assets[0]
        when = "path by path" if time else f"as it is at {start:.6g}"
        self.notes.append(f"{variable}: the true {register.quantity} of {subject}, from {self.name}, {when}.")

    def add_parameter(self, variable: str, parameter: str) -> None:
        self.parameters[variable] = draws = self.draws.scalar(parameter)
        self.notes.append(
            f"{variable}: {len(draws):,} draws of {parameter} from {self.name}, with a mean of "
            f"{words.number(draws.mean())} and an sd of {words.number(draws.std())}"
            f"{', renewed each year' if self.renewed else ''}."
        )

    def add_diagnostics(self, time: Time | None, *, to_run: bool) -> None:
        """Pass on the fit's warnings and failures. Before a run, only those about its inputs are known."""
        fit, parameters = self.source, [v.parameter for v in self.variables.values() if v.parameter]
        if isinstance(fit, external.Draws):
            diagnostics = fit.diagnostics(parameters)
            self.failures = diagnostics.failures
            self.notes.append(f"{self.name}: {diagnostics}")
            return
        if not to_run:
            self.warnings += fit.input_warnings
            return
        self.warnings, self.failures = self.warnings + fit.warnings, fit.failures
        self.notes.append(f"{self.name}: {fit.posterior.diagnostics}")
        if self.register:
            self.notes.append(f"{self.name}: the paths follow {self.register.model}.")
            span = time.horizon * time.year if time else 0
            self.warnings += self.register.warnings([*self.named_assets, *self.fleet], span)
        if parameters and fit.other_posteriors:
            self.warnings.append(
                "It mixes several models, whose parameters differ in meaning. As a parameter is asked for, only the "
                "leading model is used."
            )


@dataclass(frozen=True)
class Links:
    links: list[Link]
    start: float
    """The time at which the first year starts."""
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

    @property
    def conditions(self) -> dict[str, tuple[float, float]]:
        """The usual range of each variable that is an asset's condition."""
        return {name: link.usual_range(name) for link in self.links for name in link.assets}

    def sources(self, year: float, states: int, seed: int) -> tuple[list[EmpiricalDistribution], list[PathSource]]:
        """The linked variables, ready to sample. `states` is the number of present states to draw for each asset."""
        posteriors, paths = [], []
        for index, link in enumerate(link for link in self.links if link.parameters or link.assets):
            if link.register is None:
                posteriors.append(EmpiricalDistribution.of_draws(link.parameters, renewed=link.renewed))
                continue
            assets = list(dict.fromkeys([*link.named_assets, *(self.fleet if link.fleet else [])]))
            futures = link.register.futures(
                assets, self.start, states, seed + index, jointly=not link.fleet, leading=bool(link.parameters)
            )
            paths.append(PathSource(futures, year, link.assets, link.parameters))
        return posteriors, paths


def open_links(
    study: Study, sources: Sources, objects: Mapping[str, Any], open_fit: FitOpener, *, to_run: bool
) -> Links:
    """Open the fits that the variables name. Unless it is `to_run`, a linked study is fitted only if it must be.

    `objects` holds the fits and posteriors that came from Python, under the names that the study has for them.
    """
    links, problems = _open_all(study, sources, objects, open_fit, to_run=to_run), Problems()
    start = _start(links, study.time)
    for link in links:
        for name, variable in link.variables.items():
            with problems.gather(f"variables.{name}: in {link.name}, "):
                if variable.asset:
                    link.add_condition(name, variable.asset, start, study.time)
                else:
                    link.add_parameter(name, variable.parameter or "")
    problems.raise_any()
    for link in links:
        link.add_diagnostics(study.time, to_run=to_run)
    if to_run:
        _merge_views(links)
    return Links(links, start, _fleet(links, study.time))


def _open_all(
    study: Study, sources: Sources, objects: Mapping[str, Any], open_fit: FitOpener, *, to_run: bool
) -> list[Link]:
    """Open each fit once, however its path is spelt. Its renewed and its lasting variables make separate links."""
    by_source, links, problems = dict[Any, dict[str, Variable]](), [], Problems()
    for name, variable in study.linked.items():
        fit = variable.fit or ""
        identity = id(objects[fit]) if fit in objects else locate(sources.folder / fit).resolve()
        by_source.setdefault(identity, {})[name] = variable
    for variables in by_source.values():
        name, first = next(iter(variables.items()))
        with problems.gather(f"variables.{name}.fit: "):
            with_draws = to_run or any(variable.parameter for variable in variables.values())
            source = _open(first.fit or "", sources, objects, open_fit, with_draws=with_draws)
            for renewed in dict.fromkeys(variable.renewed for variable in variables.values()):
                group = {name: variable for name, variable in variables.items() if variable.renewed == renewed}
                links.append(Link(next(iter(group.values())).fit or "", source, group, renewed))
    problems.raise_any()
    return links


def _open(
    name: str, sources: Sources, objects: Mapping[str, Any], open_fit: FitOpener, *, with_draws: bool
) -> Fit | external.Draws:
    if name in objects:
        return objects[name] if isinstance(objects[name], Fit) else external.Draws.of(objects[name])
    if name.startswith("<"):
        raise InputError("It was given from Python, and is not saved with this fit. Give it again, in `variables`.")
    path = locate(sources.folder / name)
    if path.suffix.lower() != ".toml" and "format_version" not in (tree := external.open_tree(path)).attrs:
        sources.hashes[name] = hashlib.sha256(path.read_bytes()).hexdigest()
        return external.Draws.of(tree)
    fit, hashes = open_fit(path, with_draws=with_draws)
    sources.hashes |= {file or name: digest for file, digest in hashes.items()}
    return fit


def _start(links: list[Link], time: Time | None) -> float:
    """The stated start; or else the latest record of the fits that conditions come from; or else zero."""
    stated, problems, starts, units = time.start if time else None, Problems(), [], set()
    for link in links:
        if not (register := link.source.register) or not any(variable.asset for variable in link.variables.values()):
            continue
        units.add(register.time_unit)
        with problems.gather(f"In {link.name}, "):
            starts.append(register.start(stated))
        if time and time.per_year is None and register.time_unit == UNKNOWN_UNIT:
            link.warnings.append("Its times have no stated unit, and are taken as years. Otherwise set time.per_year.")
        elif time and time.per_year is None and fold(register.time_unit) not in _NAMES_OF_YEAR:
            problems.add(
                f"{link.name} counts time in {register.time_unit}s. Say how many make a year, in time.per_year."
            )
    if len(known_units := sorted(units - {UNKNOWN_UNIT})) > 1:
        problems.add(f"The fits count time in different units: {words.listed(known_units)}. Fit them in the same one.")
    problems.raise_any()
    if stated is None and len(set(starts)) > 1:  # every fit must be able to start at the latest
        return _start(links, (time or Time(horizon=1)).model_copy(update={"start": max(starts)}))
    if starts or stated is None:
        return max(starts, default=0.0)
    try:
        return float(parse_time(stated).values[0])
    except InputError as error:
        raise InputError(f"time.start: {error}") from None


def _merge_views(links: list[Link]) -> None:
    """Where several sources hold one posterior, as a fit and its saved copy do, move their variables to one link."""
    distinct: list[tuple[Link, np.ndarray]] = []  # each with the indices of those of its draws that are kept
    for link in sorted(links, key=lambda link: not link.assets):
        for index, (first, kept) in enumerate(distinct):
            if first.renewed == link.renewed and (matches := _matching_draws(first, link)) is not None:
                distinct[index] = first, kept[_move_variables(link, first, matches[kept])]
                break
        else:
            distinct.append((link, np.arange(len(link.draws))))


def _matching_draws(first: Link, second: Link) -> np.ndarray | None:
    """For each draw of `first`, its index in `second`, or −1. It is None if they hold different posteriors."""
    one, other = first.source, second.source
    if isinstance(one, Fit) and isinstance(other, Fit):
        is_same = one.posterior.draws.equals(other.posterior.draws) and one.draws.equals(other.draws)
        return np.arange(len(one.posterior)) if is_same else None
    return first.draws.places_in(second.draws)


def _move_variables(link: Link, target: Link, matches: np.ndarray) -> np.ndarray:
    """Move a link's variables to `target`, and return which of its draws are kept: those that both hold."""
    shared = matches >= 0
    fewest = min([len(matches), *map(len, link.parameters.values())])
    if shared.sum() < (len(matches) if target.assets else fewest / 2):
        variables = words.listed([*target.assets, *target.parameters, *link.parameters])
        raise InputError(
            f"{variables} come from different draws of one posterior, in {target.name} and {link.name}, so how they "
            "vary together is lost. Take them from the same draws."
        )
    target.parameters = {name: draws[shared] for name, draws in target.parameters.items()}
    target.parameters |= {name: draws[matches[shared]] for name, draws in link.parameters.items()}
    target.assets, target.fleet = target.assets | link.assets, target.fleet or link.fleet
    target.notes.append(
        f"{link.name} holds the same posterior as {target.name}, so their variables are drawn together."
    )
    link.parameters, link.assets, link.fleet = {}, {}, []
    return shared


def _fleet(links: list[Link], time: Time | None) -> list[str]:
    """The assets that are known to every fit that a variable takes `EVERY_ASSET` from."""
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
    if len(common) * (time.horizon if time else 1) > _MAX_ASSET_YEARS:
        raise InputError(f"time.horizon × the {len(common):,} assets may be {_MAX_ASSET_YEARS:,} at most. Shorten it.")
    return [asset for asset in ranked[0].fleet if asset in common]
