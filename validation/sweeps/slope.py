"""Slopes in simulated random fields: against a dense search of circles, refinement, and limit analysis."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel.runtime import compute
from bayesrel.slope.candidates import CircleSearch
from bayesrel.slope.equilibrium.methods import bishop_factors
from bayesrel.slope.equilibrium.slices import Slices
from bayesrel.slope.interval import pf_by_draw
from bayesrel.slope.mechanisms.optimisation import critical_mechanism
from bayesrel.slope.settings import Simulation, Study
from bayesrel.slope.simulation import simulate
from bayesrel.slope.stability import StabilityModel
from bayesrel.slope.variables.space import Sample, SampleSpace
from benchmarks.slope_cases import CHO, GRIFFITHS_FENTON, DenseCircles, lognormal, section, space_of, stability_model

MOST_MOVE = 0.15
"""Of pf, on refinement."""
LIMIT_ANALYSIS = 0.95, 1.03
"""The bounds on our factor over that of a search by limit analysis, on average over samples near failure."""
SAMPLES, FAILING = 800, 0.1
FINER = {"elements": 600, "surfaces": 32, "nodes": 360}
type Keys = dict[str, Any]
type Draw = Callable[[float, float], float]


def _ground(draw: Draw, flattest: float = 3.0, steepest: float = 1.3) -> tuple[list[list[float]], float]:
    height = draw(5, 25)
    run = height * draw(steepest, flattest)
    return [[-3 * height, 0], [0, 0], [run, height], [run + 4 * height, height]], height


def _soil(draw: Draw, height: float) -> tuple[float, float, float]:
    return draw(17, 21), height * draw(0.5, 2), draw(20, 35)


def uniform(draw: Draw) -> Keys:
    ground, height = _ground(draw, steepest=0.4)
    return section(ground, (-height * draw(0.1, 1), *_soil(draw, height)))


def level_seam(draw: Draw) -> Keys:
    ground, height = _ground(draw)
    top, soil = height * draw(-0.3, 0.3), _soil(draw, height)
    return section(ground, (top, *soil), (top - draw(0.05, 0.8), 18, 0, draw(8, 14)), (-height, *soil))


def dipping_seam(draw: Draw) -> Keys:
    ground, height = _ground(draw)
    at_toe, dip, soil = height * draw(-0.2, 0.1), draw(0.03, 0.2), _soil(draw, height)
    top = np.array([[x, at_toe + dip * x] for x in (ground[0][0], ground[-1][0])])
    seam = (top - [0, draw(0.1, 0.6)]).tolist(), 18, draw(0, 5), draw(10, 16)
    return section(ground, (top.tolist(), *soil), seam, (-1.2 * height, *soil))


def borehole(draw: Draw) -> Keys:
    """Nine layers, of which two are thin and weak."""
    ground, height = _ground(draw)
    bottoms = height * (np.linspace(0.8, -0.7, 7) + [draw(-0.07, 0.07) for _ in range(7)])
    rows = [(bottom, *_soil(draw, height)) for bottom in bottoms]
    for place in int(draw(4, 6)), int(draw(2, 4)):
        rows.insert(place + 1, (rows[place][0] - 0.02 * height, 18, draw(0, 8), draw(9, 15)))
    return section(ground, *rows)


def embankment(draw: Draw) -> Keys:
    """Granular fill, on a crust over soft clay."""
    ground, height = _ground(draw)
    clay, crust = height * draw(3.5, 5), -height * draw(0.1, 0.2)
    fill = 0, 20, draw(2, 10), draw(30, 38)
    return section(ground, fill, (crust, 18, 1.6 * clay, 0), (crust - height * draw(0.15, 0.8), 16, clay, 0))


def clay(draw: Draw) -> Keys:
    ground, height = _ground(draw)
    rows = [(height * bottom, 18, height * draw(3.5, 7), 0) for bottom in (0, -0.25, -0.6, -0.9)]
    return section(ground, *rows)


def veneer(draw: Draw) -> Keys:
    """A thin cover on a firm face."""
    ground, height = _ground(draw, steepest=2)
    bottom = (np.array(ground) - [0, height * draw(0.03, 0.09)]).tolist()
    return section(ground, (bottom, 18, draw(0.5, 3), draw(22, 30)), (-height / 2, 21, 4 * height, 35))


def benches(draw: Draw) -> Keys:
    rise, run, bench = draw(4, 8), draw(5, 12), draw(3, 10)
    face = [[step * (run + bench) + up * run, (step + up) * rise] for step in range(3) for up in (0, 1)]
    top, soil = rise * draw(0.9, 1.2), _soil(draw, 2 * rise)
    ground = [[-8 * rise, 0], *face, [face[-1][0] + 10 * rise, 3 * rise]]
    return section(ground, (top, *soil), (top - 0.3, 18, draw(2, 8), draw(12, 18)), (-2 * rise, *soil))


def simulated(kind: Callable[[Draw], Keys], cov: float, lengths: list[float], *extras: str) -> Keys:
    """A section of this kind, with this coefficient of variation in cohesion and 0.4 times as much in friction."""
    keys = kind(compute.generator(0, kind.__name__).uniform)
    (toe, _), (crest, height), (end, _) = keys["ground"][1], *keys["ground"][-2:]
    loads = {
        "water_table": [[toe, -0.05 * height], [end, 0.5 * height]],
        "seismic_coefficient": {"distribution": "lognormal", "mean": 0.08, "cov": 0.4},
        "surcharge": [{"pressure": 25, "between": [crest + 1, crest + height]}],
    }
    covs = {"cohesion": cov, "friction": 0.4 * cov}
    layers = [
        layer | {name: lognormal(layer[name], value, lengths) for name, value in covs.items() if layer[name]}
        for layer in keys["layers"]
    ]
    return keys | {"layers": layers} | {name: loads[name] for name in extras}


UNCRACKED = {"tension_crack": False}
SECTIONS = {
    "Griffiths and Fenton, V 0.5, lengths 2.5 and 2.5": GRIFFITHS_FENTON | UNCRACKED,
    "The same, cracking": GRIFFITHS_FENTON,
    "Cho's clay, V 0.3, 20 and 2": CHO["Cho's clay"][0],
    "Cho's c-φ soil, V 0.3, 20 and 2": CHO["Cho's c-φ soil"][0],
    "Uniform, wet, cracking, V 0.5, 3 and 1": simulated(uniform, 0.5, [3, 1], "water_table"),
    "A level seam, wet, V 0.3, 20 and 1": simulated(level_seam, 0.3, [20, 1], "water_table") | UNCRACKED,
    "A dipping seam, cracking, V 0.4, 10 and 2": simulated(dipping_seam, 0.4, [10, 2]),
    "Nine layers, shaken, V 0.3, 30 and 1.5": simulated(borehole, 0.3, [30, 1.5], "seismic_coefficient") | UNCRACKED,
    "An embankment, cracking, V 0.3, 25 and 1": simulated(embankment, 0.3, [25, 1], "surcharge"),
    "Layered clay, V 0.2, 60 and 6": simulated(clay, 0.2, [60, 6]) | UNCRACKED,
    "A thin cover, V 0.4, 10 and 1": simulated(veneer, 0.4, [10, 1]) | UNCRACKED,
    "Benches, cracking, V 0.5, 15 and 1": simulated(benches, 0.5, [15, 1]),
}


def with_finer_fields(space: SampleSpace) -> SampleSpace:
    """The same space, with a further node between every two of its fields' nodes."""
    for grid in space.soil.grids:
        grid.axes = [np.union1d(axis, (axis[1:] + axis[:-1]) / 2) for axis in grid.axes]
        grid.spacings, grid.shape = grid.spacings / 2, (grid.shape[0], *map(len, grid.axes))
        grid.size = int(np.prod(grid.shape))
    return SampleSpace(space.section, space.soil, space.loads)


def coarsened(sample: Sample, space: SampleSpace) -> Sample:
    """The same fields, at every other node."""
    z = [
        None if layer_z is None else layer_z.reshape(1, *grid.shape)[..., ::2, ::2].reshape(1, grid.shape[0], -1)
        for layer_z, grid in zip(sample.z, sample.soil.grids, strict=True)
    ]
    return space.transfer(replace(sample, soil=space.soil, z=z))


def factors(slope: StabilityModel, samples: list[Sample]) -> np.ndarray:
    return np.array([outcome.safety_factor for outcome in slope.by_slices(samples)])


def model_factor_for(slope: StabilityModel, failing: float) -> float:
    """The model factor under which about this share of the samples fail, as judged by the library alone."""
    space, search = slope.space, slope.search
    samples = [space.sample(point) for point in np.random.default_rng(1).standard_normal((200, space.size))]
    strengths = np.array([sample.strengths(search.raster.centres) for sample in samples])
    least = search.estimate(strengths, np.array([sample.u_loads for sample in samples])).min(1)
    return float((1 + search.library_error / 2) / np.quantile(least, failing))


def by_limit_analysis(sample: Sample, least_depth: float) -> float:
    """The least of Bishop's critical circle and a layout optimisation, both sought in this very sample."""
    rng = np.random.default_rng(0)
    circle = CircleSearch(sample, least_depth, rng).critical.take([0])
    by_circle = bishop_factors(Slices.of_circles(circle).table(sample), circle).item()
    mechanism = critical_mechanism(sample, circle, by_circle, least_depth, 180, rng)
    return min(by_circle, mechanism.safety_factor if mechanism else np.inf)


def check_section(name: str, keys: Keys) -> bool:
    """All methods see the same samples, under a model factor at which about 10 % of them fail.

    The finer run has twice the elements, surfaces and nodes, and fields that are twice as fine. It and the dense search
    are made in the samples whose factors are lowest: twice as many as fail.
    """
    slope, fine = stability_model(**keys), with_finer_fields(space_of(**keys))

    def sample(number: int, model_factor: float) -> Sample:
        point = compute.generator(number, "sweep").standard_normal(fine.size)
        return replace(fine.sample(point), model_factor=model_factor)

    def ours(numbers: Any, model_factor: float) -> np.ndarray:
        parts = np.array_split(numbers, len(numbers) // 25)
        batches = ([coarsened(sample(number, model_factor), slope.space) for number in part] for part in parts)
        return np.concatenate([factors(slope, batch) for batch in batches])

    model_factor = model_factor_for(slope, FAILING)
    found = ours(range(SAMPLES), model_factor)
    failed, ranked = int(np.sum(found < 1)), np.argsort(found)
    dense = DenseCircles(slope.space, slope.least_depth)
    by_circles = sum(
        dense.safety_factor(coarsened(sample(n, model_factor), slope.space)) < 1 for n in ranked[: 2 * failed]
    )
    finer = StabilityModel(Study(**keys, mesh=FINER), fine)
    refined = sum(factors(finer, [sample(number, model_factor)]).item() < 1 for number in ranked[: 2 * failed])
    near = [coarsened(sample(number, model_factor), slope.space) for number in ranked[failed : failed + 2]]
    limits = [by_limit_analysis(slope.cracked_space.transfer(state), slope.least_depth) for state in near]
    ratio = np.mean(found[ranked[failed : failed + 2]] / limits)
    ok = (
        failed >= by_circles and abs(refined / failed - 1) < MOST_MOVE and LIMIT_ANALYSIS[0] < ratio < LIMIT_ANALYSIS[1]
    )
    print(
        f"  {name:50} {failed / SAMPLES:6.3f} {by_circles / SAMPLES:6.3f} {refined / failed - 1:+6.0%} {ratio:6.3f}  "
        f"{'ok' if ok else 'FAILED'}",
        flush=True,
    )
    return ok


def check_grid() -> bool:
    """Compare the exact variance of the mean strength along a slip on the grid with that in a continuous field."""
    print("The field's grid: the spread of a slip's mean strength, over that in a continuous field")
    rng, ratios = np.random.default_rng(0), []
    for _ in range(30):
        ground, height = _ground(rng.uniform)
        lengths = np.exp([rng.uniform(0, 4.5), rng.uniform(-2, 1.5)])
        space = space_of(**section(ground, (-height, 19, lognormal(50, 0.3, lengths.tolist()), 0)))
        grid, along = space.soil.grids[0], np.linspace(0, 1, 1500)
        points = np.array([ground[2][0] * along, height * (rng.uniform(0, 1) * along**2 - rng.uniform(0, 0.5))])
        places = np.divmod(grid.nearest_nodes(*points), grid.shape[2])
        snapped = np.array([axis[place] for axis, place in zip(grid.axes, places, strict=True)])
        on, off = (
            np.exp(-np.tensordot(1 / lengths, abs(p[:, None] - p[..., None]), 1)).mean() for p in (snapped, points)
        )
        ratios.append(np.sqrt(on / off))
    print(f"  from {min(ratios):.3f} to {max(ratios):.3f}")
    return min(ratios) > 0.97


def check_interval() -> bool:
    """With one uncertain mean, the interval's upper end is the probability at that mean's own 5 % point."""
    print("The credible interval's upper end: ours, and by sampling at that draw, with its standard error")
    passed = True
    for kind, layer, name in (uniform, 0, "cohesion"), (level_seam, 1, "friction"), (embankment, 2, "cohesion"):
        keys, count = simulated(kind, 0.3, [25, 2]), 1500
        median = keys["layers"][layer][name]["mean"]
        priors = {f"mean[layer {layer + 1}.{name}]": {"distribution": "lognormal", "median": median, "log_sd": 0.12}}
        slope = stability_model(**keys, priors=priors)
        space, rng = slope.space, np.random.default_rng(0)
        space.loads.mean_model_factor = model_factor_for(slope, 0.04)
        ours = np.quantile(pf_by_draw(slope, simulate(slope, Simulation(samples=count, levels=0), 0), 0), 0.95)
        # The first u picks a group of nodes, and any others a node within it.
        sampled, at_quantile = 0.0, -1.645 * np.eye(space.soil.parameters.size)[0]
        for _ in range(count // 25):
            points = rng.standard_normal((25, space.size))
            points[:, -len(at_quantile) :] = at_quantile
            sampled += np.sum(factors(slope, [space.sample(point) for point in points]) < 1) / count
        ok = abs(ours / sampled - 1) < 0.25
        error = np.sqrt(sampled * (1 - sampled) / count)
        print(f"  {kind.__name__:13}  {ours:6.3f} {sampled:6.3f} {error:6.3f}  {'ok' if ok else 'FAILED'}", flush=True)
        passed &= ok
    return passed


def main() -> bool:
    print("pf: ours; by dense circles; its move on refinement. Then our factor over limit analysis, near failure")
    with compute.one_blas_thread():
        return all([*(check_section(name, keys) for name, keys in SECTIONS.items()), check_grid(), check_interval()])


if __name__ == "__main__":
    raise SystemExit(not main())
