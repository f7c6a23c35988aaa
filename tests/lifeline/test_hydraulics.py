"""Single damaged networks, against cases done by hand and against WNTR's simulator."""

import numpy as np
import pytest
from scipy import integrate, optimize

from bayesrel import InputError
from bayesrel.lifeline.hydraulics.damage import NO_DAMAGE, STATIONS, DamageSampler, PipeDamage
from bayesrel.lifeline.hydraulics.scenario import Baseline, solve_scenario
from bayesrel.lifeline.network.read import read_network
from bayesrel.lifeline.settings import Hydraulics, Network
from bayesrel.tables.sources import Sources
from benchmarks.supply import by_wntr
from tests.lifeline.towns import LINE, inp

BORE = np.pi / 4 * 0.2**2
ONE_PIPE = {"JUNCTIONS": "A 0 20", "RESERVOIRS": "R 16", "PIPES": "P1 R A 1000 200 100"}


def friction(flow, length):
    """Hazen and Williams, for m³/s in 200 mm of C = 100."""
    return 10.667 * length * flow**1.852 / (100**1.852 * 0.2**4.871)


def graph_of(path):
    return read_network(Network(file=str(path)), Sources(), hydraulic=True)[0]


def damage(leaks=(), breaks=()):
    """From pairs of a link and a station."""
    links = sorted({link for link, _ in (*leaks, *breaks)})
    counts = np.zeros((2, len(links), STATIONS), int)
    for kind, places in enumerate((leaks, breaks)):
        for link, station in places:
            counts[kind, links.index(link), station] += 1
    return PipeDamage(np.array(links), *counts)


def run(path, harm, **settings):
    return solve_scenario(Baseline.of(graph_of(path), Hydraulics(**settings)), harm, until_restored=True)


def hourly(path, harm, **settings):
    delivery = run(path, harm, **settings)[0]
    assert not delivery.unsolved.any()
    return delivery.delivered / delivery.demand


@pytest.mark.parametrize(
    "sections",
    [
        ONE_PIPE,
        ONE_PIPE | {"OPTIONS": "Units LPS\nPressure kPa\nEmitter Exponent 1.2\nDemand Model DDA"},
        {"JUNCTIONS": "A 0 317.006", "RESERVOIRS": "R 52.4934", "PIPES": "P1 R A 3280.84 7.87402 100", "OPTIONS": ""},
    ],
)
def test_a_leak_lowers_the_pressure_until_it_is_valved_off(tmp_path, sections):
    def flow(pressure):
        return 0.020 * np.sqrt(pressure / 15)

    def head_needed(pressure):
        at_leak = pressure + friction(flow(pressure), 550)
        return at_leak + friction(flow(pressure) + 0.75 * 0.1 * BORE * np.sqrt(2 * 9.81 * at_leak), 450)

    share = flow(optimize.brentq(lambda pressure: head_needed(pressure) - 16, 0, 15)) / 0.020
    served = hourly(inp(tmp_path, **sections), damage(leaks=[(0, 4)]), hours=4, isolated_after=2.5, leak_area=0.1)
    assert served == pytest.approx([share, share, share / 2, 0], abs=1e-3)


def test_a_break_empties_a_tank_in_the_time_that_its_discharge_gives(tmp_path):
    """A draws 1 L/s from the tank by a pipe of its own. The other pipe breaks 250 m from the tank."""
    tank = {"RESERVOIRS": "", "TANKS": "R 20 4 0 4 20 0", "JUNCTIONS": "A -20 1\nB 20 0"}
    path = inp(tmp_path, **tank, PIPES="P1 R A 10 200 100\nP2 R B 1000 200 100")

    def outflow(level):
        return 0.001 + optimize.brentq(lambda q: friction(q, 250) + (q / BORE) ** 2 / (2 * 9.81) - level, 0, 1)

    hours = integrate.quad(lambda level: np.pi * 100 / outflow(level), 1e-9, 4)[0] / 3600
    assert hourly(path, damage(breaks=[(1, 2)]), isolated_after=24, step=2).sum() == pytest.approx(hours, rel=0.02)


@pytest.mark.parametrize("demand", [500, 777, 1234, 2000])
def test_a_tank_gives_what_it_holds_and_no_more(tmp_path, demand):
    """Where it runs dry between two whole seconds, EPANET by itself would go on drawing from it."""
    pipes = "P1 R T 100 900 100\nP2 T A 10 2000 100"
    path = inp(tmp_path, JUNCTIONS=f"A 0 {demand}", TANKS="T 40 5 1 5 10 0", PIPES=pipes)
    delivery = run(path, damage(breaks=[(0, 5)]), isolated_after=0)[0]
    assert delivery.delivered.sum() / 1000 == pytest.approx(np.pi * 25 * 4, abs=demand / 500)


@pytest.mark.parametrize("units", ["LPS", "GPM"])
def test_a_pump_of_constant_power_lifts_what_its_power_allows(tmp_path, units):
    """At 1 kW, 9.81 q p = 1 with q = 0.020 √(p / 15)."""
    demand, power = (20, 1) if units == "LPS" else (317.006, 1 / 0.7457)
    sections = {"JUNCTIONS": f"A 0 0\nB 0 {demand}", "RESERVOIRS": "R 0", "OPTIONS": f"Units {units}"}
    path = inp(tmp_path, **sections, PIPES="P A B 1 500 100", PUMPS=f"U R A POWER {power}")
    assert hourly(path, NO_DAMAGE, hours=1) == pytest.approx((1 / (9.81 * 0.020 * 15)) ** (1 / 3), abs=2e-3)


def test_a_pump_that_had_nowhere_to_send_its_water_starts_again(tmp_path):
    sections = {"JUNCTIONS": "A 0 0\nB 20 10", "RESERVOIRS": "R 0", "PIPES": "P A B 100 200 100"}
    path, settings = inp(tmp_path, **sections, PUMPS="U R A POWER 5"), {"crews": 1, "repair_hours": 2, "hours": 4}
    assert hourly(path, damage(leaks=[(0, 5)]), isolated_after=0, **settings) == pytest.approx([0, 0, 1, 1], abs=1e-3)
    with pytest.raises(InputError, match="pump 'U' is set to 75 times its normal speed"):
        run(inp(tmp_path, **sections, PUMPS="U R A POWER 5", CONTROLS="LINK U 75 AT TIME 1"), NO_DAMAGE)


@pytest.mark.parametrize("isolated_after", [0, 1])
@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"PIPES": "P1 R A 1000 200 100\nP2 A B 1000 200 100 CV"},
        {"CONTROLS": "LINK P2 OPEN AT TIME 2"},
        {"JUNCTIONS": LINE["JUNCTIONS"] + "\nalone 0 0"},
    ],
)
def test_a_pipe_stays_valved_off_until_its_repair(tmp_path, sections, isolated_after):
    harm, settings = damage(leaks=[(1, 7)], breaks=[(1, 3)]), {"crews": 1, "repair_hours": 2, "hours": 8}
    served = hourly(inp(tmp_path, **sections), harm, isolated_after=isolated_after, **settings)
    assert served[isolated_after:] == pytest.approx([0.5] * 4 + [1] * (4 - isolated_after), abs=1e-4)


def test_a_well_gives_its_flow_but_not_through_a_closed_pipe(tmp_path):
    path = inp(tmp_path, JUNCTIONS="A 0 10\nB 0 10\nW 0 -5", PIPES=LINE["PIPES"] + "\nP3 W B 10 200 100")
    assert run(path, damage(breaks=[(1, 5)]), isolated_after=0)[1][:2] == pytest.approx([1, 0.5], abs=1e-3)
    assert run(path, damage(breaks=[(1, 5), (2, 5)]), isolated_after=0)[1][:2] == pytest.approx([1, 0], abs=1e-3)


def test_the_files_own_emitters_keep_their_flow(tmp_path):
    path = inp(tmp_path, **ONE_PIPE, EMITTERS="A 1", OPTIONS="Units LPS\nEmitter Exponent 1")
    pressure = optimize.brentq(lambda p: p + friction(0.020 * np.sqrt(p / 15) + 0.001 * p, 1000) - 16, 0, 15)
    assert hourly(path, NO_DAMAGE, hours=1) == pytest.approx(np.sqrt(pressure / 15), abs=0.01)


def test_water_is_not_siphoned_over_a_hill(tmp_path):
    """The break beyond B draws the head at the hill 20 m below its ground."""
    pipes = "P1 R A 1000 200 100\nP2 A B 100 200 100\nP3 B C 2000 200 100"
    path = inp(tmp_path, JUNCTIONS="A 55 0\nB 0 5\nC 0 0", PIPES=pipes)
    delivery = run(path, damage(breaks=[(2, 5)]), hours=2, isolated_after=1)[0]
    assert delivery.siphoned / delivery.demand == pytest.approx([1, 0], abs=1e-4)
    assert delivery.delivered / delivery.demand == pytest.approx([0, 1], abs=1e-4)


@pytest.mark.parametrize("repair_hours", [5, 500])
def test_crews_mend_the_main_first_and_long_repairs_keep_their_length(tmp_path, repair_hours):
    harm = damage(leaks=[(1, 0), (1, 1), (1, 1)], breaks=[(0, 5)])
    delivery = run(inp(tmp_path), harm, isolated_after=0, crews=2, repair_hours=repair_hours)[0]
    assert delivery.repairs.days == 2 * repair_hours / 24
    assert delivery.lost_days == pytest.approx((1 + 0.5) * repair_hours / 24, rel=1e-3)


def test_damage_is_poisson_and_a_lower_rate_only_takes_some_away():
    sampler = DamageSampler(20_000, 0, np.random.default_rng(0))
    more, fewer = (sampler.damage(np.full(20_000, mean), 0.8) for mean in (2.0, 0.5))
    assert [more.leaks.sum(), more.breaks.sum()] == pytest.approx([32_000, 8000], rel=0.04)
    assert len(fewer.links) == pytest.approx(-20_000 * np.expm1(-0.5), rel=0.04)
    assert (fewer.leaks <= more.leaks[np.searchsorted(more.links, fewer.links)]).all()
    scattered = DamageSampler(20_000, 1, np.random.default_rng(0)).damage(np.full(20_000, 2.0), 0.8)
    assert len(scattered.links) == pytest.approx(20_000 * 2 / 3, rel=0.02)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "count"), [("Net1", 2), pytest.param("Net3", 8, marks=pytest.mark.slow)])
def test_wntrs_simulator_delivers_the_same(name, count):
    graph, settings, rng = graph_of(f"wntr:{name}"), Hydraulics(), np.random.default_rng(0)
    baseline = Baseline.of(graph, settings)
    for _ in range(count):
        harm = DamageSampler(len(graph.links), 0, rng).damage(0.3 * graph.links["km"].to_numpy(), 0.8)
        delivery = solve_scenario(baseline, harm, until_restored=False)[0]
        peer, ours = by_wntr(name, graph, harm, settings), delivery.delivered + delivery.siphoned
        assert 0 < ours.sum() < 0.95 * delivery.demand.sum()
        assert np.abs(peer - ours).sum() < 0.01 * delivery.demand.sum()
