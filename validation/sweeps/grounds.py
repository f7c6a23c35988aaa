"""Simulated grounds for the exceedance sweep, and the records and drives that are taken from them."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, special, stats

RECORDS = {"20 boreholes": (20, 40), "300 rings": (300, 1), "1,500 rings": (1500, 1)}
"""The number of demands, and the rings between them."""
LIMITS = ("max_share", 0.01), ("max_share", 0.05), ("max_probability", 0.1), ("max_probability", 0.3)
CAPACITIES = np.geomspace(100, 5000, 160).round(1).tolist()
DRIVES = 2000


def gauss_markov(
    rng: np.random.Generator, shape: tuple[int, int], correlation_length: float, start: float | None = None
) -> np.ndarray:
    """Simulate a standard normal AR(1) process by drive and ring, after a ring whose value is `start`, or unknown."""
    correlation = np.exp(-1 / correlation_length)
    before = rng.standard_normal((shape[0], 1)) if start is None else np.full((shape[0], 1), start)
    return signal.lfilter(
        [np.sqrt(1 - correlation**2)], [1, -correlation], rng.standard_normal(shape), zi=correlation * before
    )[0]


def marginal(family: str, cov: float) -> Any:
    """Return the family's SciPy distribution with a mean of 100."""
    log_sd = np.sqrt(np.log1p(cov**2))
    return {
        "normal": stats.norm(100, 100 * cov),
        "lognormal": stats.lognorm(log_sd, scale=100 * np.exp(-(log_sd**2) / 2)),
        "gamma": stats.gamma(cov**-2, scale=100 * cov**2),
        "gumbel": stats.gumbel_r(100 - 45 * cov, 77.97 * cov),
    }[family]


@dataclass(frozen=True)
class Ground:
    """The parts from which a ground is made, by drive and ring. Rings are counted from the end of the records."""

    rng: np.random.Generator
    shape: tuple[int, int]
    cov: float
    correlation_length: float

    def field(self, slower: float = 1) -> np.ndarray:
        return gauss_markov(self.rng, self.shape, slower * self.correlation_length)

    def noise(self) -> np.ndarray:
        return self.rng.standard_normal(self.shape)

    def of(self, distribution: Any) -> np.ndarray:
        grid = np.linspace(-6, 6, 1201)
        return np.interp(self.field(), grid, distribution.ppf(special.ndtr(grid)))

    def plain(self, family: str) -> np.ndarray:
        return self.of(marginal(family, self.cov))

    def lognormal(self, z: np.ndarray) -> np.ndarray:
        return 100 * np.exp(self.cov * z)

    def uniform(self) -> np.ndarray:
        return self.rng.random(self.shape)


PLAIN = "normal", "gamma", "lognormal", "gumbel"
GROUNDS: dict[str, Callable[[Ground], np.ndarray]] = {
    **{family: lambda g, family=family: g.plain(family) for family in PLAIN},
    "nugget": lambda g: g.lognormal(0.8 * g.field(10) + 0.6 * g.noise()),
    "two scales": lambda g: g.lognormal(0.7 * g.field(0.5) + 0.7 * g.field(25)),
    "drift": lambda g: g.lognormal(g.field() + g.noise().cumsum(1) / np.sqrt(1000)),
    "lenses": lambda g: g.plain("gamma") * np.where(g.field(3) > 1.4, 1.8, 1),
    "uneven lenses": lambda g: g.plain("lognormal") * (1 + 1.5 * np.maximum(g.field(2) - 1.5, 0)),
    "two strata": lambda g: g.plain("lognormal") * np.where(g.field(5) > 0.5, 1.6, 1),
    "power tail": lambda g: 100 * np.exp(g.of(stats.t(5, scale=0.6 * g.cov))),
    "spikes": lambda g: g.plain("gamma") * np.where(g.uniform() < 0.02, 2.5, 1),
    "rare spikes": lambda g: g.plain("gamma") * np.where(g.uniform() < 0.005, 4, 1),
    "slow rings": lambda g: g.plain("lognormal") * np.where(g.uniform() < 0.04, 0.05, 1),
}


class Site(NamedTuple):
    kind_of_records: str
    records: pd.DataFrame
    rings: int
    """The length of the drive."""
    drives: Callable[[], np.ndarray]
    """Further drives through the same ground, by drive and ring."""

    @property
    def spiked(self) -> bool:
        """Whether some demand is over 2.5 times the mean of its neighbours on record."""
        demand = self.records["demand"]
        return bool((demand > 2.5 * pd.concat([demand.shift(1), demand.shift(-1)], axis=1).mean(axis=1)).any())


def site(name: str, number: int, seed: int) -> Site:
    rng = np.random.default_rng([seed, zlib.crc32(name.encode()), number])
    cov, correlation_length = rng.uniform(0.15, 0.5), np.exp(rng.uniform(np.log(2), np.log(20)))
    kind, rings = list(RECORDS)[number % len(RECORDS)], int(rng.integers(200, 800))
    count, spacing = RECORDS[kind]
    backwards = GROUNDS[name](Ground(rng, (1, count * spacing), cov, correlation_length))[0, ::spacing]
    records = pd.DataFrame({"chainage": spacing * np.arange(count), "demand": backwards[::-1]})
    return Site(kind, records, rings, lambda: GROUNDS[name](Ground(rng, (DRIVES, rings), cov, correlation_length)))
