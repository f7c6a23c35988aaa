"""Scenarios of damage and outage. Each set of them has one draw of the coefficients, shared by every pipe."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrel.decision import options
from bayesrel.lifeline.damage.fitting import Calibration
from bayesrel.lifeline.ground.shaking import SITE_FACTORS
from bayesrel.lifeline.network import kernel
from bayesrel.lifeline.system import System
from bayesrel.runtime import compute

_FEWEST_SETS, _MOST_SETS = 50, 400


@dataclass(frozen=True)
class Works:
    """The level of improvement under each piece of pipe, and whether each link is replaced."""

    level: np.ndarray
    replaced: np.ndarray


def _classes(traits: pd.DataFrame) -> tuple[np.ndarray, pd.DataFrame]:
    """The class of each row, and a row of each class."""
    keys = list(traits.columns)
    classes = traits.groupby(keys, sort=False).ngroup().to_numpy() if keys else np.zeros(len(traits))
    return classes.astype(np.int32), traits.iloc[np.unique(classes, return_index=True)[1]]


class Simulator:
    """Every run of one simulator sees the same coefficients and the same luck."""

    def __init__(
        self,
        system: System,
        calibration: Calibration,
        shaking: pd.DataFrame | None,
        scenarios: int,
        seed: int,
        purpose: str,
        sets: int | None = None,
    ) -> None:
        """With `sets`, there are that many, of one block each."""
        self.system, self.graph, rng = system, system.graph, compute.generator(seed, purpose)
        blocks = max(math.ceil(scenarios / kernel.BLOCK), _FEWEST_SETS)
        each = math.ceil(blocks / _MOST_SETS)
        self.seeds = rng.integers(2**64, size=(sets, 1) if sets else (math.ceil(blocks / each), each), dtype=np.uint64)
        self.draws, self.scenarios = calibration.thinned(len(self.seeds)), self.seeds.size * kernel.BLOCK
        self.dispersion = np.zeros(len(self.seeds))
        """Of each pipe's own gamma frailty, by set. A frailty raises the chance of no break, and records of whole rows
        do not show that single pipes have one, so it is used only where the study states the negative binomial."""
        if calibration.study.damage.distribution == "negative_binomial":
            self.dispersion = self.draws.get("dispersion", self.dispersion)
        self.ratios = [0.0] if shaking is None else list(shaking["ratio"].unique())
        quakes = range(len(system.earthquakes))
        materials = [None, *([system.new_material] if system.new_material else [])]
        variants = (self._traits(shaking, *case) for case in product(quakes, self.ratios, materials))
        within, kinds = zip(*map(_classes, variants), strict=True)
        among, distinct = _classes(pd.concat(kinds, ignore_index=True))
        starts = np.cumsum([0, *map(len, kinds)])
        classes = np.array([among[start + own] for start, own in zip(starts, within, strict=False)])
        self.classes = classes.reshape(len(quakes), len(self.ratios), len(materials), len(system.pieces))
        self.rates, self.warnings = calibration.rates(distinct, self.draws, rng), calibration.unmet(distinct)
        self.nothing = Works(np.zeros(len(system.pieces), int), np.zeros(len(self.graph.links), bool))

    def _traits(self, shaking: pd.DataFrame | None, quake: int, ratio: float, material: str | None) -> pd.DataFrame:
        system, traits = self.system, self.system.traits[quake]
        if shaking is not None and system.soils:
            rows = shaking[(shaking["earthquake"] == system.earthquakes[quake].name) & (shaking["ratio"] == ratio)]
            site = rows.set_index("column").loc[system.soils.of_cell[system.pieces["cell"]], SITE_FACTORS]
            traits = traits.join(site.reset_index(drop=True))
        return traits if material is None else traits.assign(material=material)

    def breaks(self, quake: int, works: Works) -> np.ndarray:
        """The expected number, by set and link."""
        pieces, links = self.system.pieces, self.system.pieces["link"].to_numpy()
        classes = self.classes[quake, works.level, works.replaced[links].astype(int), np.arange(len(pieces))]
        lengths = sparse.csr_array(
            (pieces["km"].to_numpy(), (links, classes)), shape=(len(self.graph.links), self.rates.shape[1])
        )
        return np.ascontiguousarray((lengths @ self.rates.T).T)

    def expected(self, values: np.ndarray) -> np.ndarray:
        """From values by set and half, each set's. With a stated rate they differ by luck alone, and are pooled."""
        return options.expected(values) if np.ptp(self.rates, axis=0).any() else values.mean((0, 1))[None]

    def hazards(self, breaks: np.ndarray) -> np.ndarray:
        """Minus the logarithm of each link's chance of no break."""
        variance = self.dispersion[:, None] ** 2
        return np.log1p(breaks * variance) / variance if variance.all() else breaks

    def reach(self, breaks: np.ndarray, origins: np.ndarray, label: str | None = None) -> np.ndarray:
        """Each node's chance of water from `origins`, by set, half of the set's scenarios, and node."""
        return self._reach(self.hazards(breaks), self.seeds, origins, label)

    def reach_from_each_source(self, breaks: np.ndarray) -> Iterator[np.ndarray]:
        """The same for one source at a time, on a block from each set; or from some, in a city with dozens of tanks."""
        step = math.ceil(breaks.size * len(self.graph.sources) / 5_000_000)
        few = slice(None, None, min(step, len(breaks) // _FEWEST_SETS))
        hazards = self.hazards(breaks)[few]
        return (self._reach(hazards, self.seeds[few, :1], source[None]) for source in self.graph.sources)

    def _reach(
        self, hazards: np.ndarray, seeds: np.ndarray, origins: np.ndarray, label: str | None = None
    ) -> np.ndarray:
        arcs, origins = self.graph.arcs, np.array(origins, np.int64)

        def work(part: slice) -> np.ndarray:
            return kernel.reach(arcs, hazards[part].copy(), seeds[part].copy(), origins)

        size = math.ceil(200_000 / (hazards.shape[1] * seeds.shape[1]))
        return np.concatenate(
            list(compute.spread(work, compute.chunks(len(hazards), min(size, len(hazards) // 4)), label))
        )

    def importance(self, breaks: np.ndarray) -> np.ndarray:
        """The share of demand that each link's breaks alone cut off, by set and link."""
        hazards, graph = self.hazards(breaks), self.graph

        def work(part: slice) -> list[np.ndarray]:
            return [
                kernel.importance(graph.arcs, hazards[i], self.seeds[i, 0], graph.sources, graph.weights)
                for i in range(part.start, part.stop)
            ]

        return np.concatenate(list(compute.spread(work, compute.chunks(len(hazards), len(hazards) // 4))))
