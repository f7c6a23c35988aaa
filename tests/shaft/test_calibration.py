"""Resistances, β, targets, partial factors and the trial design."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from bayesrel import InputError, Shaft
from bayesrel.shaft.calibration import mean_beta_draws
from bayesrel.shaft.settings import MODES
from bayesrel.shaft.steel import HSection
from bayesrel.shaft.structure import resistance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assess(**sections):
    return Shaft().fit(progress=False).assess(progress=False, **sections)


@pytest.fixture
def members():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"shaft": np.repeat(list("abcdef"), 5), "mode": "Wall bending", "depth": np.tile([5, 12, 18, 24, 33], 6)}
    )
    table = table.assign(load=100, load_sd=rng.uniform(20, 50, 30), resistance=rng.uniform(150, 300, 30))
    return table.assign(resistance_sd=0.05 * table["resistance"])


def test_a_section_has_the_properties_of_its_shape():
    y, z = np.meshgrid(*(np.arange(-size / 2 + 0.25, size / 2, 0.5) / 1000 for size in (400, 300)))
    solid, steel = (np.abs(y) > 0.18) | (np.abs(z) < 0.006), HSection.named("2H-４００×300×12×20")
    area = 2 * solid.sum() * 0.0005**2
    assert (steel.name, steel.area) == ("2H-400x300x12x20", pytest.approx(area))
    assert steel.plastic_modulus == pytest.approx(area * np.abs(y[solid]).mean())
    assert [steel.strong_radius, steel.weak_radius] == pytest.approx([y[solid].std(), z[solid].std()], rel=1e-4)


def test_buckling_is_perrys_load():
    """The load at which a strut with the code's initial bow first yields."""
    area, radius, length, stress = 0.012, 0.075, 6, 280e3
    euler = np.pi**2 * 205e6 * (radius / length) ** 2
    bow = 0.49 * (np.sqrt(stress / euler) - 0.2)
    mean = optimize.brentq(lambda s: s * (1 + bow / (1 - s / euler)) - stress, 1, 0.999 * euler)
    assert resistance.buckling(area, radius, length, stress, 0.49) == pytest.approx(area * mean)
    force = resistance.beam_column(3000, 9000, 500, 0.7)
    assert force / 3000 + 0.7 * force / (500 * (1 - force / 9000)) == pytest.approx(1)


def test_the_walls_strength_by_hand():
    assert resistance.wall_bending(5000, 0.68, 30, 380) == pytest.approx(1900 * (0.68 - 1900 / 25500 / 2))
    assert resistance.wall_shear(8000, 0, 0.8, 27, 380) == pytest.approx(800 * 0.18 * 1.5 * 3)
    assert resistance.wall_shear(8000, 2000, 0.8, 27, 380) == pytest.approx(720 * 0.76 * 2.5)


@pytest.mark.parametrize("stirrups", [3000, 7000, 10_000, 25_000])
def test_shear_takes_the_best_angle_of_the_truss(stirrups):
    cot = np.linspace(1, 2.5, 30_001)
    by_angle = 702 * np.minimum(stirrups * 380e-6 * cot, 0.6 * 0.88 * 30 / (cot + 1 / cot))
    assert resistance.wall_shear(8600, stirrups, 0.78, 30, 380) == pytest.approx(by_angle.max(), rel=1e-4)
    assert resistance.wall_shear(8600, 10_000, 0.78, 30, 380) == pytest.approx(4748, abs=1)


def test_with_a_fixed_model_factor_beta_is_cornells(members):
    found = assess(members=members, model_factors={"wall": 1.1}, targets={"band": [15, 30]})
    beta = (members["resistance"] - 110) / np.hypot(members["resistance_sd"], 1.1 * members["load_sd"])
    wall, band = found.summary["modes"]["wall_bending"], members["depth"].between(15, 30)
    assert found.members["beta"].to_numpy() == pytest.approx(beta)
    assert [wall["beta"]["mean"], wall["beta_spread"]] == pytest.approx([beta.mean(), beta.std()])
    by_shaft = beta[band].groupby(members["shaft"]).mean()
    expected = stats.t.interval(0.9, 5, by_shaft.mean(), by_shaft.sem())
    assert [wall["calibrated_target"]["q05"], wall["calibrated_target"]["q95"]] == pytest.approx(expected, abs=0.005)
    factor = wall["resistance_factor"] * wall["load_factor"]
    redesigned = (100 * factor - 110) / np.hypot(5 * factor, 1.1 * members["load_sd"][band])
    assert by_shaft.mean() <= redesigned.mean() < by_shaft.mean() + 0.03
    assert wall["exact_beta"] == pytest.approx(redesigned.mean())


def test_beta_is_the_least_distance_to_failure(members):
    table = members[:3].assign(resistance=[200, 900, 3000], resistance_sd=[10, 100, 330])
    found = assess(members=table, model_factors={"wall_bending": {"distribution": "normal", "mean": 0.9, "sd": 0.3}})
    n, s = np.meshgrid(*[np.linspace(-1, 12, 1500)] * 2)
    for row in found.members.itertuples():
        r = ((0.9 + 0.3 * n) * (100 + row.load_sd * s) - row.resistance) / row.resistance_sd
        assert row.beta == pytest.approx(np.sqrt(r**2 + n**2 + s**2).min(), abs=1e-3)


def test_the_targets_interval_covers_the_mean_beta_draws():
    rng, shafts = np.random.default_rng(0), pd.Series(np.repeat(np.arange(6), [3, 4, 5, 5, 6, 7]))
    betas = 2 + rng.normal(0, 0.8, (400, 1, 6))[..., shafts] + rng.normal(0, 0.5, (400, 1, 30))
    covered = [0.05 < np.mean(mean_beta_draws(beta, shafts, rng) < 2) < 0.95 for beta in betas]
    assert np.mean(covered) == pytest.approx(0.9, abs=0.045)


@pytest.mark.medium
@pytest.mark.parametrize("method", ["sampling", pytest.param("first_order", marks=pytest.mark.slow)])
def test_the_trial_design_meets_the_targets_and_no_lighter_member_would(tables, method):
    sections = [
        "H-200x200x8x12",
        "H-250x250x9x14",
        "H-300x300x10x15",
        "H-350x350x12x19",
        "H-400x400x13x21",
        "H-500x500x25x25",
    ]
    rebar, stirrups = [1000, 1500, 2000, 2600, 3400, 5000], [1500]
    if method == "sampling":  # which sees this wall's toe yield
        sections, rebar, stirrups = [*sections, "2H-500x500x25x25"], [*rebar, 8000, 12_000, 18_000], [3000]
    options = {"strut": sections, "wale": sections, "rebar": rebar}
    tables["analysis"] = {"method": method, "samples": 1000}
    targets = {"beta": {"wall": 3, "strut": 3, "wale": 3}}
    found = assess(**tables, targets=targets, design={"sections": sections[::-1], "rebar": rebar, "stirrups": stirrups})
    assert set(found.members["mode"]) == set(MODES)
    assert len(found.members) == 21
    chosen = found.designs.query("design == 'trial' and mode == 'wall_bending'").reset_index()[[*options, "stirrups"]]

    def least_beta(levels):
        return assess(**tables | {"levels": tables["levels"].assign(**levels)}, targets=targets).members["beta"].min()

    assert least_beta(chosen) == pytest.approx(found.designs.query("design == 'trial'")["beta"].min())
    assert least_beta(chosen) >= 3
    for part, level in itertools.product(options, (1, 2)):
        lighter, place = chosen.copy(), options[part].index(chosen[part][level])
        lighter.loc[level, part] = options[part][place - 1]
        assert place and least_beta(lighter) < 3
    by_factors = found.designs.query("design == 'factors'")
    whole = found.modes.set_index("mode").eval("resistance_factor * load_factor")
    assert (by_factors["resistance"] >= by_factors["mode"].map(whole) * by_factors["load"]).all()


def test_a_target_beyond_the_reach_of_a_normal_resistance_is_refused(members):
    """With a coefficient of variation of 0.2, β approaches 5 however strong the member is."""
    members = members.assign(resistance_sd=0.2 * members["resistance"])
    assert assess(members=members, targets={"beta": {"wall": 4.9}}).modes["exact_beta"][0] == pytest.approx(
        4.9, abs=0.01
    )
    with pytest.raises(InputError, match=r"No factor gives wall_bending a β of 6\.00"):
        assess(members=members, targets={"beta": {"wall": 6}})


def test_a_truncated_model_factor_keeps_its_bounds(members):
    table = members[:1].assign(resistance=150, resistance_sd=7.5, load_sd=0)
    factor = {"distribution": "normal", "mean": 1, "sd": 0.2, "lower": 0.8, "upper": 1.4}
    found, z = assess(members=table, model_factors={"wall": factor}), np.linspace(0, 5, 5001)
    load = 100 * stats.truncnorm.ppf(stats.norm.cdf(z), -1, 2, 1, 0.2)
    assert found.members["beta"][0] == pytest.approx(np.hypot(z, (150 - load) / 7.5).min(), abs=1e-3)


def test_an_unloaded_member_is_left_out_and_said_to_be(members):
    found = assess(members=members.assign(load=[0] + [100] * 29))
    assert found.members["beta"][0] == np.inf
    assert found.summary["modes"]["wall_bending"]["members"] == 29
    assert "no load in 1 check" in found.warnings[0]


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"targets": {"band": [40, 50]}}, "no loaded member of wall_bending lies in its band"),
        ({"targets": {"bands": {"wall_bendng": [4, 5]}}}, "Did you mean 'wall_bending'"),
        ({"design": {"sections": ["H-300x300x10x15"]}}, "needs `shafts`"),
    ],
)
def test_what_cannot_be_calibrated(members, sections, cause):
    with pytest.raises(InputError, match=cause):
        assess(members=members, **sections)
