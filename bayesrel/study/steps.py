"""Checking and running a study file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayesrel.errors import InputError
from bayesrel.inference.earlier import Earlier
from bayesrel.report.results import Results
from bayesrel.runtime import compute
from bayesrel.runtime.progress import shown
from bayesrel.study import output
from bayesrel.study.analyses import read_study, restore
from bayesrel.study.destination import Destination
from bayesrel.study.manifest import file_digest
from bayesrel.tables.account import Ledger, tables_read
from bayesrel.tables.paths import inputs_noted


@dataclass(frozen=True)
class Outcome:
    report: Path
    """`report.html`; the other results lie beside it."""
    summary: dict[str, Any]
    """As in `summary.json`."""

    @property
    def ok(self) -> bool:
        """Whether the diagnostics passed."""
        return not self.summary["failures"]


def check(study: str | Path, *, changes: Mapping[str, Any] | None = None) -> list[str]:
    """Read a study and its tables, and return what was understood. An `InputError` lists every problem."""
    analysis, settings, _ = read_study(Path(study), changes or {})
    with tables_read() as ledger:
        lines = analysis.check(settings, Path(study).parent)
    warnings = [f"Warning: {warning}" for warning in ledger.warnings]
    warnings += [line for line in lines if line.startswith("Warning: ")]
    doubts, said = {*warnings, *ledger.warnings}, set(lines)
    understood = [line for line in lines if line not in doubts]
    return understood + [line for line in ledger.describe() if line not in said] + list(dict.fromkeys(warnings))


def run(
    study: str | Path,
    out: str | Path | None = None,
    *,
    fit: str | Path | None = None,
    changes: Mapping[str, Any] | None = None,
    seed: int | None = None,
    cluster: str | None = None,
    refit: bool = False,
    progress: bool = True,
) -> Outcome:
    """Run a study and write its results. `changes` replaces keys, as in `{"forecast.horizon": 30}`.

    `cluster` is the address of a Dask scheduler, on which to run the simulations. A run into the same folder reuses
    the fit there if the records and the model are unchanged, unless `refit` is set. An `InputError` names any file
    that the run would replace or remove, but that it did not write, that was changed since, or that is an input.
    """
    if fit and refit:
        raise InputError("--fit uses a saved fit, and --refit makes a new one. Give only one of them.")
    path = Path(study)
    with inputs_noted() as inputs:
        analysis, settings, digest = read_study(path, {**(changes or {}), **({} if seed is None else {"seed": seed})})
        if fit:
            inputs.add(Path(fit))
        destination = Destination(path, Path(out) if out else None, inputs)
        restored = restore(Path(fit), settings.kind) if fit else None
        hashes = {path.name: digest} | ({Path(fit).name: file_digest(Path(fit))} if fit else {})
        earlier = Earlier(destination, refit=refit)
        with shown(progress), compute.on_cluster(cluster):
            with tables_read() as ledger:
                results = analysis.run(settings, path.parent, restored, earlier)
            results.summary["fit_reused"] = earlier.reused
            results.hashes |= hashes
            _account_for_tables(results, ledger)
            summary = destination.write(results)
    return Outcome(destination.folder / output.REPORT, summary)


def _account_for_tables(results: Results, ledger: Ledger) -> None:
    results.warnings = list(dict.fromkeys(ledger.warnings + results.warnings))
    for section in (section for section in results.sections if section.title == "What was read"):
        said = [line for block in section.blocks if isinstance(block, list) for line in block]
        if lines := [line for line in ledger.describe() if line not in said]:
            section.blocks.append(lines)


def load(path: str | Path) -> Any:
    """Open a saved fit of any kind."""
    return restore(Path(path))
