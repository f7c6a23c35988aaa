"""Prints the table of docs/validation.md: `make validate`, or `python -m validation [CASE ...] [--cluster ADDRESS]`."""

import argparse
from contextlib import ExitStack

import pandas as pd

from bayesrel import compute
from validation.cases import CASES
from validation.ranks import replicate


def _span(shares: pd.Series) -> str:
    return f"{shares.mean():.0%} ({100 * shares.min():.0f} to {100 * shares.max():.0f})".replace("%", " %")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cluster", help="a Dask scheduler, whose workers run in a checkout; by default a local one")
    parser.add_argument("--each", action="store_true", help="also print each parameter")
    given = parser.parse_args()
    with ExitStack() as stack:
        if not given.cluster:  # processes, because building a graph holds Python's lock
            from distributed import LocalCluster

            local = LocalCluster(
                n_workers=compute.cores(), threads_per_worker=1, dashboard_address=None, silence_logs=50
            )
            given.cluster = stack.enter_context(local).scheduler_address
        stack.enter_context(compute.on_cluster(given.cluster))
        print("| Case | Laplace, NUTS | Flagged | Rank test, p | 50 % covers | 90 % covers | Learned | Seconds |")
        for name in given.cases or CASES:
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
