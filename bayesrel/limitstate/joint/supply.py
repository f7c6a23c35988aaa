"""Pools of draws for each round of sampling: from the fits that the study links to."""

from dataclasses import dataclass, replace

import numpy as np

from bayesrel.inference.feed import EVERY_ASSET, Futures
from bayesrel.limitstate.joint.links import Link, Links
from bayesrel.limitstate.joint.pools import BATCHES, Pool
from bayesrel.limitstate.joint.scene import Question, Scene


@dataclass(frozen=True)
class Supply:
    lasting: list[Pool]
    """The same in every round."""
    futures: list[tuple[Link, Futures]]
    year: float
    """In the fits' unit of time."""

    @classmethod
    def of(cls, links: Links, year: float, rows: int, seed: int) -> "Supply":
        """`rows` is the number of present states to draw for an asset."""
        lasting, futures = [], []
        for number, link in enumerate(link for link in links.links if link.parameters or link.assets):
            if link.register is None:
                lasting.append(Pool.of_draws(link.parameters, renewed=link.renewed))
                continue
            assets = list(dict.fromkeys([*link.named, *(links.fleet if link.fleet else [])]))
            options = {"jointly": not link.fleet, "leading": bool(link.parameters)}
            futures.append((link, link.register.futures(assets, links.start, rows, seed + number, **options)))
        return cls(lasting, futures, year)

    def scene(self, question: Question, asset: str, last: int, rows: range, rng: np.random.Generator) -> Scene:
        """For the years up to `last`. `asset` is the one that `EVERY_ASSET` stands for."""
        pools = list(self.lasting)
        for link, futures in self.futures:
            assets = [asset if own == EVERY_ASSET else own for own in link.assets.values()]
            extremes = [question.extremes[name] for name in link.assets]
            paths = futures.paths(assets, extremes, np.arange(last + 1) * self.year, rows, rng)
            tables = dict(zip(link.assets, paths.values, strict=True))
            values = {name: table[0] for name, table in tables.items()}
            values |= {name: draws[paths.draws, None] for name, draws in link.parameters.items()}
            further = {name: table[1:] for name, table in tables.items() if len(table) > 1}
            pools.append(replace(Pool.of(values, paths.weights, paths.sets % BATCHES), further=further))
        return Scene(question, pools).ordered(last)
