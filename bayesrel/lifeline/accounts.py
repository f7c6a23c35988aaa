"""The price of any works, and the losses that remain with them."""

from typing import NamedTuple

import numpy as np

from bayesrel.decision.discounting import annuity
from bayesrel.lifeline.damage.fitting import mean_days
from bayesrel.lifeline.settings import Investment
from bayesrel.lifeline.simulate import Simulator, Works
from bayesrel.runtime import progress


class Losses(NamedTuple):
    """Each by earthquake, set and half of its scenarios."""

    repair: np.ndarray
    outage: np.ndarray
    reliability: np.ndarray
    served: np.ndarray | None = None


class Accounts:
    """The outage is the demand that is cut off from every source."""

    def __init__(self, simulator: Simulator, terms: Investment) -> None:
        system = simulator.system
        self.simulator, self.terms, self.cell = simulator, terms, system.pieces["cell"].to_numpy()
        self.km = system.graph.links["km"].to_numpy()
        timed = system.earthquakes[0].probability is not None
        self.expected_quakes = (
            system.chances * annuity(terms.discount_rate, terms.horizon)
            if timed
            else system.chances / len(system.chances)
        )
        """The present worth of a loss of 1 in each earthquake. Without probabilities, one of them strikes now."""
        self.pipe_prices = 1000 * self.km * (terms.pipe_cost or 0)
        self.cell_prices = np.zeros(self.cell.max(initial=0) + 1)
        """For a replacement ratio of 1."""
        if terms.ground_cost and system.soils and system.cells is not None:
            area, laid = system.cells["area"].to_numpy(), np.bincount(self.cell, system.pieces["km"], len(system.cells))
            area = np.minimum(area, 1000 * laid * terms.corridor) if terms.corridor else area * (laid > 0)
            depths = [system.soils.columns[name].pile_length for name in system.soils.of_cell]
            self.cell_prices = terms.ground_cost * area * depths

    def works(self, levels: np.ndarray, replaced: np.ndarray) -> Works:
        return Works(levels[self.cell], replaced)

    def price(self, levels: np.ndarray, replaced: np.ndarray) -> float:
        return float(self.cell_prices @ np.array(self.simulator.ratios)[levels] + self.pipe_prices @ replaced)

    def days(self, breaks: np.ndarray) -> np.ndarray:
        """Until supply is restored, by set."""
        return mean_days(self.simulator.draws, breaks.sum(1) / self.km.sum())

    def full_outage(self, breaks: np.ndarray) -> np.ndarray:
        return self.terms.output_per_day * self.days(breaks)

    def share_out(self, quake: int, breaks: np.ndarray, wet: np.ndarray) -> np.ndarray:
        """Of the demand, by set and half."""
        return 1 - wet @ self.simulator.graph.weights

    def losses(self, options: list[Works], label: str | None = None) -> list[Losses]:
        simulator, graph, by_option = self.simulator, self.simulator.graph, []
        with progress.task(label, len(options)) as report:
            for works in options:
                by_quake = []
                for quake in range(len(self.expected_quakes)):
                    breaks = simulator.breaks(quake, works)
                    wet = simulator.reach(breaks, graph.sources)
                    repairs = self.terms.repair_cost * breaks.sum(1, keepdims=True)
                    outage = self.full_outage(breaks)[:, None] * self.share_out(quake, breaks, wet)
                    by_quake.append(np.broadcast_arrays(repairs, outage, wet[..., graph.served].mean(-1)))
                by_option.append(Losses(*np.stack(by_quake, axis=1)))
                report(len(by_option))
        return by_option

    def worth(self, losses: Losses) -> np.ndarray:
        """The present worth of all losses, by set and half."""
        return np.tensordot(self.expected_quakes, losses.repair + losses.outage, 1)

    def mean_loss(self, works: Works) -> float:
        return float(self.worth(self.losses([works])[0]).mean())

    def outage_spared(self, quake: int, now: np.ndarray, new: np.ndarray) -> np.ndarray:
        """By set and link, if that link alone had the `new` breaks: exact but for the effect on the days to restore."""
        before, after = (-np.expm1(-self.simulator.hazards(breaks)) for breaks in (now, new))
        prevented = 1 - np.divide(after, before, out=np.ones_like(after), where=before > 0)
        return self.full_outage(now)[:, None] * (self.simulator.importance(now) * prevented)

    def pipe_savings(self, works: Works) -> np.ndarray:
        """What replacing each pipe, alone, would save."""
        savings, all_new = np.zeros(len(self.km)), Works(works.level, np.ones(len(self.km), bool))
        for quake, worth in enumerate(self.expected_quakes if self.terms.pipe_cost else []):
            now, new = self.simulator.breaks(quake, works), self.simulator.breaks(quake, all_new)
            savings += worth * np.mean(self.terms.repair_cost * (now - new) + self.outage_spared(quake, now, new), 0)
        return savings
