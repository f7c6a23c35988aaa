"""Bishop's method and the spring model against published slopes, closed forms and linear programming."""

import numpy as np
import pytest
from scipy import optimize, sparse

from bayesrel import InputError, Slope
from bayesrel.slope.section import Section
from bayesrel.slope.settings import Option, Study
from bayesrel.slope.springs.model import bisect_collapse
from bayesrel.slope.springs.solver import equilibrate, internal_forces
from benchmarks.slope_cases import CASES, CONGRESS_CIRCLES, CONGRESS_STREET, LAYERED, LimitAnalysis, stability_model

GROUND = [[0, 0], [25, 0], [45, 10], [75, 10]]
CLAY = {"bottom": -8, "unit_weight": 19, "cohesion": 45}
SOIL = {"bottom": -8, "unit_weight": 19.81, "cohesion": 10, "friction": 25}


def factors(slope):
    outcome = slope.at_mean
    return np.array([outcome.springs.safety_factor, outcome.bishop_factor])


@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.slow] * ("Lane" in name)) for name in CASES])
def test_published_slopes(name):
    slope = stability_model(**CASES[name][0])
    springs, bishop = factors(slope)
    assert len(slope.springs.mesh.centroids) >= 300
    assert bishop == pytest.approx(CASES[name][1], rel=0.01)
    assert springs == pytest.approx(bishop, rel=0.01)


@pytest.mark.slow
def test_congress_streets_circles():
    slope = stability_model(**CONGRESS_STREET | {"mesh": CONGRESS_STREET["mesh"] | {"mechanisms": 0}})
    outcome = slope.at_mean
    state, bishop = outcome.springs, outcome.on_circles
    for (*_, radius), (published, _) in zip(CONGRESS_STREET["mesh"]["circles"], CONGRESS_CIRCLES, strict=True):
        assert bishop[slope.candidates.circles.radius == radius] == pytest.approx([published], rel=0.01)
    assert state.safety_factor == pytest.approx(bishop.min(), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [CASES["ACADS 1(a)"][0], CONGRESS_STREET, *LAYERED.values()], ids=["ACADS", "Congress", *LAYERED]
)
def test_collapse_is_that_of_a_limit_analysis_of_the_same_mesh(keys):
    """In uneven soil: the linear program can carry the loads at a factor just below ours, and not just above."""
    slope = stability_model(**keys | {"mesh": {"elements": 100, "surfaces": 6, "nodes": 60}})
    uneven = np.exp(0.3 * np.sin(slope.springs.mesh.points[:, 0] @ [0.2, 0.9]))
    cohesion, tan_phi = (values * uneven for values in slope.springs.strengths(slope.space.mean))
    safety, program = slope.springs.solve(cohesion, tan_phi, slope.springs.section).safety_factor, LimitAnalysis(slope)
    below, above = (
        program.multiple(cohesion / (share * safety), tan_phi / (share * safety)) for share in (0.998, 1.02)
    )
    assert below > 1 > above


@pytest.mark.slow
@pytest.mark.parametrize("name", LAYERED)
def test_layered_slopes_meshed_along_circles_are_near_bishop(name):
    springs, bishop = factors(stability_model(**LAYERED[name], mesh={"mechanisms": 0}))
    assert springs == pytest.approx(bishop, rel=0.08)


@pytest.mark.slow
def test_the_stresses_are_those_of_least_energy_within_yield():
    """A general optimiser solves the same elasto-plastic problem, on a mesh small enough for it."""
    slope = stability_model(
        ground=GROUND, layers=[SOIL], tension_crack=False, mesh={"elements": 20, "surfaces": 2, "mechanisms": 0}
    )
    model, (cohesion, tan_phi) = (
        slope.springs,
        (np.repeat(v / 1.5, 2) for v in slope.springs.strengths(slope.space.mean)),
    )
    converged, _, stress, _ = equilibrate(model.springs, cohesion / model.stress_unit, tan_phi, 0.0, 1)
    height = np.ptp(slope.springs.mesh.points[..., 1])
    program, scale = LimitAnalysis(slope), model.stress_unit * height
    balance = sparse.hstack([program.normal, program.shear]).toarray() * np.tile(program.lengths, 2) / height
    weights = (model.springs.compliances * program.lengths[:, None]).T.ravel()
    at_rest = model.springs.stress_at_rest.T.ravel()
    limits = np.vstack([np.hstack([np.diag(tan_phi), sign * np.eye(len(tan_phi))]) for sign in (1, -1)])
    constraints = [
        optimize.LinearConstraint(balance, -program.loads / scale, -program.loads / scale),
        optimize.LinearConstraint(limits, -np.tile(cohesion, 2) / model.stress_unit),
    ]
    found = optimize.minimize(
        lambda x: (weights @ (x - at_rest) ** 2, 2 * weights * (x - at_rest)),
        0 * weights,
        jac=True,
        method="SLSQP",
        constraints=constraints,
        options={"maxiter": 500, "ftol": 1e-12},
    )
    assert converged and found.success
    assert np.sum(limits @ found.x + np.tile(cohesion, 2) / model.stress_unit < 1e-7) > 5
    assert np.abs(stress.T.ravel()) == pytest.approx(np.abs(found.x), abs=3e-3)


@pytest.mark.slow
def test_level_ground_is_in_equilibrium_at_rest():
    slope = stability_model(
        ground=[[0, 0], [1, 0.001], [30, 0.001]],
        layers=[CLAY],
        tension_crack=False,
        mesh={"least_depth": 2, "mechanisms": 0},
    )
    springs = slope.springs.springs
    unbalanced = (springs.loads - internal_forces(springs, springs.stress_at_rest))[:-1]
    assert np.abs(unbalanced).sum() < 0.002 * np.abs(springs.loads).sum()


@pytest.mark.slow
def test_dry_sand_stands_at_its_angle_of_friction():
    found = factors(
        stability_model(
            ground=GROUND, layers=[{"bottom": -5, "unit_weight": 18, "friction": 33}], mesh={"least_depth": 0.3}
        )
    )
    assert found == pytest.approx(2 * np.tan(np.radians(33)), rel=0.01)


@pytest.mark.slow
def test_an_earthquake_tilts_gravity():
    found = factors(
        stability_model(
            ground=GROUND,
            layers=[{"bottom": -5, "unit_weight": 18, "friction": 36}],
            seismic_coefficient=0.15,
            mesh={"least_depth": 0.3},
        )
    )
    assert found == pytest.approx(np.tan(np.radians(36)) / np.tan(np.arctan(0.5) + np.arctan(0.15)), rel=0.01)


@pytest.mark.slow
def test_a_drowned_slope_is_a_dry_one_of_buoyant_soil():
    drowned = factors(stability_model(ground=GROUND, layers=[SOIL], water_table=14))
    assert drowned == pytest.approx(
        factors(stability_model(ground=GROUND, layers=[SOIL | {"unit_weight": 10}])), rel=0.005
    )


@pytest.mark.slow
def test_a_strip_load_on_clay_has_fellenius_bearing_capacity():
    """5.52 c on the best circle. The true 5.14 c is the least that any mesh can give."""
    keys = {"ground": [[0, 0], [1, 0.01], [30, 0.01]], "layers": [CLAY], "mesh": {"least_depth": 0.5}}
    keys["tension_crack"] = False
    springs, bishop = factors(stability_model(**keys, surcharge=[{"pressure": 200, "between": [14, 20]}]))
    assert bishop == pytest.approx(5.52 * 45 / 200, rel=0.01)
    assert 5.14 * 45 / 200 < springs < 1.002 * bishop


@pytest.mark.slow
def test_it_may_face_either_way():
    def keys(way):
        def line(points):
            return [[way * x + 500, y] for x, y in points]

        strip = {"pressure": 30, "between": [way * 46 + 500, way * 52 + 500]}
        layers = [SOIL | {"bottom": line([[0, -3], [75, 2]])}, CLAY]
        return {"ground": line(GROUND), "layers": layers, "water_table": line([[0, -1], [75, 6]]), "surcharge": [strip]}

    assert factors(stability_model(**keys(1))) == pytest.approx(factors(stability_model(**keys(-1))), rel=0.003)


def test_the_path_must_run_from_the_crest_to_below_it():
    slope = stability_model(ground=GROUND, layers=[CLAY], mesh={"elements": 30, "surfaces": 3, "mechanisms": 0})
    centre, radius = [slope.candidates.circles.x[0], slope.candidates.circles.y[0]], slope.candidates.circles.radius[0]
    on_circle = np.isclose(np.linalg.norm(slope.springs.mesh.points - centre, axis=2), radius, rtol=1e-9).all(1)
    assert slope.springs.has_path(on_circle)
    on_circle[np.flatnonzero(on_circle)[np.argmax(slope.springs.mesh.lengths[on_circle])]] = False
    assert not slope.springs.has_path(on_circle)


@pytest.mark.slow
def test_the_slower_search_for_the_limit_finds_the_same():
    slope = stability_model(ground=GROUND, layers=[SOIL], mesh={"elements": 60})
    cohesion, tan_phi = (np.repeat(values, 2) for values in slope.springs.strengths(slope.space.mean))
    assert 1 / bisect_collapse(slope.springs.springs, cohesion / slope.springs.stress_unit, tan_phi)[
        0
    ] == pytest.approx(factors(slope)[0], rel=0.005)


def test_fill_lies_on_the_old_ground():
    option = Option(
        name="berm",
        cost=1,
        ground=[[0, 0], [15, 0], [19, 2], [29, 2], *GROUND[2:]],
        fill={"unit_weight": 21, "friction": 35},
    )
    section = Section.of(Study(ground=GROUND, layers=[CLAY]), option)
    x, level = np.array([22.0, 22, 40]), np.array([1.0, -1, 1])
    assert section.study_layers[section.layer(x, level)].tolist() == [-1, 0, 0]
    assert section.column(x, level)[0] == pytest.approx([21, 42 + 19, 6.5 * 19])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"ground": [[0, 0], [25, 0], [20, 10], [75, 10]]}, r"doubles back at its point 3, \[20, 10\]"),
        ({"water_table": [[0, 0], [50, 2], [40, 3], [75, 4]]}, r"^in 'water_table', the line doubles back"),
        ({"ground": [[0, 3], [75, 3]]}, "there is no slope"),
        ({"layers": [SOIL | {"bottom": [[0, -2], [75, -9]]}, CLAY]}, "layers cross. At x = 75, the bottom of layer 2"),
        ({"layers": [CLAY | {"bottom": 2}]}, "base is above the ground at x = 0"),
        ({"layers": [SOIL | {"bottom": 12}, CLAY]}, "layer 1 has no thickness"),
        ({"layers": [CLAY, {"bottom": -9, "unit_weight": 18}]}, "layer 2 has no strength"),
        ({"layers": [CLAY | {"cohesion": {"distribution": "normal"}}]}, "no tests of its cohesion"),
        ({"mesh": {"circles": [[35, 20, 30]]}}, "goes below the base"),
        ({"mesh": {"circles": [[35, 50, 5]]}}, "does not cut the ground twice"),
        ({"mesh": {"least_depth": 50}}, "No slip circle fits"),
    ],
)
def test_an_impossible_section_is_refused_with_its_cause(keys, cause):
    keys = {"ground": GROUND, "layers": [CLAY]} | keys
    with pytest.raises(InputError, match=cause):
        Slope(keys.pop("ground"), keys.pop("layers")).fit(progress=False).assess(**keys)
