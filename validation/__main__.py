"""Prints the tables of docs/validation.md: `make validate`, or `python -m validation [NAME ...]`."""

import argparse
import sys
from contextlib import ExitStack
from importlib import import_module

import pandas as pd

from bayesrel.runtime import compute
from validation.cases import CASES
from validation.ranks import replicate
from validation.sweeps import SWEEPS


def _span(shares: pd.Series) -> str:
    return f"{shares.mean():.0%} ({100 * shares.min():.0f} to {100 * shares.max():.0f})".replace("%", " %")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    known = [*CASES, *(f"sweep-{name}" for name in SWEEPS)]
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(known)}; by default all")
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cluster", help="a Dask scheduler, whose workers run in a checkout; by default a local one")
    parser.add_argument("--each", action="store_true", help="also print each parameter")
    given = parser.parse_args()
    names = given.names or known
    if unknown := [name for name in names if name not in known]:
        parser.error(f"{unknown[0]} is none of {', '.join(known)}")
    if cases := [name for name in names if name in CASES]:
        _calibrate(cases, given)
    failed = []
    for name in (name.removeprefix("sweep-") for name in names if name not in CASES):
        print(f"\n## {name}", flush=True)
        if not import_module(f"validation.sweeps.{name}").main():
            failed.append(name)
    sys.exit(f"These sweeps failed: {', '.join(failed)}" if failed else 0)


def _calibrate(cases: list[str], given: argparse.Namespace) -> None:
    with ExitStack() as stack:
        if not given.cluster:  # processes, because building a graph holds Python's lock
            from distributed import LocalCluster

            local = LocalCluster(
                n_workers=compute.cores(), threads_per_worker=1, dashboard_address=None, silence_logs=50
            )
            given.cluster = stack.enter_context(local).scheduler_address
        stack.enter_context(compute.on_cluster(given.cluster))
        print("| Case | Others, NUTS | Flagged | Rank test, p | 50 % covers | 90 % covers | Learned | Seconds |")
        for name in cases:
            found = replicate(name, CASES[name], given.replications, given.seed)
            fits, nuts = found.fits, (found.fits["method"] == "nuts").sum()
            cells = [f"`{name}`", f"{len(fits) - nuts}, {nuts}", (~fits["ok"]).sum(), f"{found.p_value:.2g}"]
            cells += [
                _span(found.coverage(0.5)),
                _span(found.coverage(0.9)),
                _span(found.learned),
                f"{fits['seconds'].median():.1f}",
            ]
            print("|", " | ".join(map(str, cells)), "|", flush=True)
            if given.each:
                columns = {"mean rank": found.ranks.mean(), "50 %": found.coverage(0.5), "90 %": found.coverage(0.9)}
                print(pd.DataFrame(columns).round(3), flush=True)


if __name__ == "__main__":
    main()
