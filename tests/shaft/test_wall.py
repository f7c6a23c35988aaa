"""The staged wall against Hetényi, statics, Rankine and OpenSees."""

import numpy as np
import pytest
from scipy import optimize

from bayesrel import InputError
from bayesrel.shaft.records import read_shafts
from bayesrel.shaft.reliability.members import load_effects
from bayesrel.shaft.settings import Study
from bayesrel.shaft.structure import beam
from bayesrel.shaft.structure.wall import Wall
from bayesrel.tables.sources import Sources


def wall_of(tables, variation=None, **analysis):
    sources = Sources()
    study = Study(**sources.adopt_tables(**tables), variation=variation or {}, analysis=analysis)
    return Wall(read_shafts(study.shafts, study.layers, study.levels, sources)[0], study)


@pytest.mark.parametrize("at_end", [False, True])
def test_hetenyis_beam_under_a_point_load(at_end):
    count, length, rigidity, k, load = 800, 80, 4e5, 2e4, 100.0
    node, state = 0 if at_end else count // 2, np.zeros(2 * count + 2)
    earth = np.zeros((2, 3, 2 * count)) + np.array([0, -1e9, 1e9])[:, None]
    springs = np.zeros(2 * count), np.full(2 * count, k / 2), np.zeros((2, 2 * count))
    loading = beam.Loading(earth, *springs, np.array([node]), np.zeros(1), np.array([load]))
    assert beam.solve_equilibrium(np.full(count, length / count), rigidity, loading, state)[0]
    rate = (k / (4 * rigidity)) ** 0.25
    x = rate * np.abs(np.arange(count + 1) - node) * length / count
    exact = load * rate / k * np.exp(-x) * (2 * np.cos(x) if at_end else (np.cos(x) + np.sin(x)) / 2)
    assert -state[::2] == pytest.approx(exact, abs=1e-3 * exact.max())


def test_rankines_pressures(tables):
    wall = wall_of(tables)
    (earth, water), sand, clay = wall.earth_pressures(wall.ground.means), *np.searchsorted(wall.layout.depth, [5, 14])
    vertical = 10 + 18 * 5 - 2 * 9.81
    assert earth[-1, 0, :, sand] == pytest.approx(vertical * np.array([1 / 2, 1 / 3, 3]))
    assert water[-1, [sand, clay]] == pytest.approx([2 * 9.81, 8 * 9.81])
    assert earth[-1, 1, beam.PASSIVE, [sand, clay]] == pytest.approx([0, 3 * (17 - 9.81) + 2 * 70])
    assert (seeping := wall_of(tables, seepage=True)).earth_pressures(seeping.ground.means)[1][:, -1] == pytest.approx(
        0
    )


def test_every_step_is_in_equilibrium_within_the_soils_limits(tables):
    wall = wall_of(tables)
    found, (earth, water) = wall.analyse(wall.ground.means), wall.earth_pressures(wall.ground.means)
    depths = wall.shaft.levels["depth"].to_numpy()
    assert found.stage.tolist() == [0, 1, 1, 2, 2, 3]
    assert np.trapezoid(found.pressure, wall.layout.depth) == pytest.approx(found.struts.sum(1), abs=1e-3)
    assert np.trapezoid(found.pressure * wall.layout.depth, wall.layout.depth) == pytest.approx(
        found.struts @ depths, abs=1e-2
    )
    assert np.append(found.moment[:, -1], found.shear[:, -1]) == pytest.approx(0, abs=1e-2)
    assert found.struts[[2, 4], [1, 2]] == pytest.approx([400 / 3, 100])
    assert (found.pressure >= (earth[:, 0, beam.ACTIVE] - earth[:, 1, beam.PASSIVE] + water)[found.stage] - 1e-9).all()


def test_it_converges_with_the_mesh(tables):
    walls = [wall_of(tables, element_length=length) for length in (0.5, 0.25, 0.125, 0.03125)]
    found = [wall.analyse(wall.ground.means) for wall in walls]
    peaks = np.array([[*r.struts[-1], r.moment.max(), r.deflection.max()] for r in found])
    errors = np.abs(peaks[:-1] / peaks[-1] - 1).max(1)
    assert errors[2] < errors[0] / 6
    assert errors[1] < 0.005


def test_a_staged_case_agrees_with_opensees(tables):
    """Each spring is an elastic-perfectly plastic material of OpenSees, remade at each step with its plastic offset."""
    ops = pytest.importorskip("openseespy.opensees")
    wall = wall_of(tables)
    ours, (earth, water) = wall.analyse(wall.ground.means), wall.earth_pressures(wall.ground.means)
    count, k, width = (
        len(wall.layout.nodes),
        wall.ground.means["subgrade"][wall.layout.slices],
        np.repeat(wall.layout.lengths / 2, 2),
    )
    plastic, locked = np.zeros((2, len(k))), {}

    def solve(stage, jack=None):
        ops.wipe()
        ops.model("basic", "-ndm", 2, "-ndf", 3)
        ops.geomTransf("Linear", 1)
        for node, depth in enumerate(wall.layout.nodes):
            for tag, fixed in (node + 1, (0, 1, 0)), (count + node + 1, (1, 1, 1)):
                ops.node(tag, 0.0, -depth)
                ops.fix(tag, *fixed)
            if node:
                ops.element("elasticBeamColumn", node, node, node + 1, 0.7, 15e6, 0.7**3 / 12, 1)
        loads, tags = np.bincount((np.arange(len(k)) + 1) // 2, water[stage] * width), iter(range(1000, 9000))

        def spring(node, stiffness, low, high, origin):
            """Its force on the wall is −stiffness × (displacement − origin), held between −high and −low."""
            tag, middle = next(tags), (low + high) / 2
            loads[node] -= middle
            if high > low:
                reach = (high - middle) / stiffness
                ops.uniaxialMaterial("ElasticPP", tag, stiffness, reach, -reach, origin + middle / stiffness)
                ops.element("zeroLength", tag, count + node + 1, node + 1, "-mat", tag, "-dir", 1)

        for side, sign in enumerate((-1, 1)):
            for j, (rest, *limits) in enumerate(earth[stage, side].T):
                low, high = sorted(sign * width[j] * np.array(limits))
                spring((j + 1) // 2, k[j] * width[j], low, high, plastic[side, j] - sign * rest / k[j])
        for strut, origin in locked.items():
            spring(int(wall.layout.strut_nodes[strut]), 2 * 205e6 * 0.0117 / 7 / 3, 0, 1e4, origin)
        if jack is not None:
            loads[wall.layout.strut_nodes[jack]] -= wall.layout.preload[jack]
        ops.timeSeries("Constant", 1)
        ops.pattern("Plain", 1, 1)
        for node, load in enumerate(loads):
            ops.load(node + 1, load, 0.0, 0.0)
        ops.system("BandGeneral"), ops.numberer("RCM"), ops.constraints("Plain"), ops.integrator("LoadControl", 1.0)
        ops.test("NormUnbalance", 1e-5, 20_000), ops.algorithm("Newton", "-initial"), ops.analysis("Static")
        assert ops.analyze(1) == 0
        moved = np.repeat([ops.nodeDisp(node + 1, 1) for node in range(count)], 2)[1:-1]
        for side, sign in enumerate((-1, 1)):
            trial = earth[stage, side, 0] + sign * k * (moved - plastic[side])
            plastic[side] += sign * (trial - trial.clip(*earth[stage, side, 1:])) / k
        return moved, np.array([ops.eleForce(element, 6) for element in range(1, count)])

    for strut, node in enumerate(wall.layout.strut_nodes):
        before = solve(strut)[0]
        assert ours.set_displacement[strut] == pytest.approx(before[2 * node], abs=1e-6)
        locked[strut] = solve(strut, strut)[0][2 * node] - wall.layout.preload[strut] / (2 * 205e6 * 0.0117 / 21)
    deflection, moment = solve(3)
    assert ours.deflection[-1] == pytest.approx(deflection, abs=1e-6)
    assert np.abs(ours.moment[-1, 1::2]) == pytest.approx(np.abs(moment), abs=0.05)


def test_the_greatest_effects_of_many_samples_are_those_of_each_analysis(one_clay):
    wall = wall_of(one_clay)
    values = wall.ground.values(1.5 * np.random.default_rng(0).standard_normal((40, wall.ground.dimension)))
    effects, driving_pressure = wall.greatest_effects(values)
    assert 0 < np.sum(driving_pressure > 0) < 20
    for sample, (moments_by_level, shears, struts) in enumerate(effects):
        single = {name: value[sample] for name, value in values.items()}
        if driving_pressure[sample] > 0:
            assert np.isnan(effects[sample]).all()
            with pytest.raises(InputError, match="unstable"):
                wall.analyse(single)
            continue
        response, last_span = wall.analyse(single), wall.element_middle > 9.5
        assert moments_by_level[-1] == pytest.approx(np.abs(response.moment[:, last_span]).max())
        assert shears[0] == pytest.approx(np.abs(response.shear[:, wall.element_middle < 4]).max())
        assert struts == pytest.approx(response.struts.max(0))


def test_a_cantilever_stands_exactly_while_statics_allows(tables):
    """Dry sand, with Ka = 1/3 and Kp = 3, and the pressures reversed below a pivot."""

    def imbalance(unknowns):
        pivot, toe = unknowns
        z = np.linspace(0, toe, 20_001)
        blend = np.clip((z - pivot) / (z[1] - z[0]) + 0.5, 0, 1)
        net = (1 - blend) * (z / 3 - 3 * (z - 4).clip(0)) + blend * (3 * z - (z - 4) / 3)
        return np.trapezoid(net, z), np.trapezoid(net * z, z)

    def analyse(length):
        tables["shafts"] = tables["shafts"].assign(excavation=4, wall_length=length, water_table=50, surcharge=0)
        tables["layers"], tables["levels"] = (
            tables["layers"][:1].assign(bottom=30),
            tables["levels"][:1].assign(dug_to=4),
        )
        wall = wall_of(tables, element_length=0.05)
        return wall.analyse(wall.ground.means)

    needed = optimize.fsolve(imbalance, [7.5, 8])[1]
    assert analyse(needed + 0.03).deflection[0, 0] > 0
    with pytest.raises(InputError, match=r"unstable at stage 1, dug to 4 m with no struts.*toppling"):
        analyse(needed - 0.03)


def test_first_order_moments_agree_with_simulation(tables):
    variation = {name: 0.2 * cov for name, cov in Study().variation if cov}
    wall, rng = wall_of(tables, variation), np.random.default_rng(0)
    means, forces = wall.ground.means, []
    for _ in range(800):
        spread = {name: variation[name] * (1 if name == "water_table" else mean) for name, mean in means.items()}
        forces.append(
            3
            * wall.analyse(
                {name: rng.normal(mean, spread[name], len(mean)) for name, mean in means.items()}
            ).struts.max(0)
        )
    expanded = load_effects(wall).query("mode == 'strut_in_plane'")
    assert expanded["load"].to_numpy() == pytest.approx(np.mean(forces, 0), rel=0.01)
    assert expanded["load_sd"].to_numpy() == pytest.approx(np.std(forces, 0), rel=0.1)


@pytest.mark.parametrize(
    ("table", "change", "cause"),
    [
        ("levels", {"depth": [1.5, 5, 12]}, "row 3.*a strut at 12 m is below the final excavation"),
        ("levels", {"dug_to": [2, 4, 9]}, "row 2.*below the excavation when it is set"),
        ("levels", {"dug_to": [7, 6, 9]}, "row 1.*Each stage must go on down"),
        ("levels", {"wale": "H400"}, "'H400' is not a section"),
        ("levels", {"shaft": "other"}, "'other' is not in the table of shafts"),
        ("layers", {"bottom": [7, 15]}, "ends above the wall's toe"),
        ("layers", {"cohesion": [0, 12]}, "unstable at stage 2, dug to 6 m with 1 strut.*toe"),
        ("shafts", {"wall_thickness": 70}, "70 is out of range"),
        ("layers", {"K0 value": 0.7}, "'K0 value' is not read. Name it 'k0'"),
        ("shafts", {"wall_length": 10}, "does not reach below the excavation"),
    ],
)
def test_an_impossible_shaft_is_refused_with_its_cause(tables, table, change, cause):
    with pytest.raises(InputError, match=cause):
        wall = wall_of(tables | {table: tables[table].assign(**change)})
        wall.analyse(wall.ground.means)
