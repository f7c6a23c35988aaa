"""A whole run of a slope in which nothing is random."""

from dataclasses import replace

import numpy as np
import pytest

import bayesrel
from bayesrel.report import words
from bayesrel.slope.report.answer import chance
from bayesrel.slope.springs.model import RigidBodySpringModel

STUDY = """
kind = "slope"
ground = [[0, 10], [20, 10], [40, 0], [60, 0]]
layers = [{ bottom = -10, unit_weight = 20, cohesion = 50 }]
mesh = { elements = 30, surfaces = 3, mechanisms = 0 }
"""


@pytest.mark.medium
@pytest.mark.parametrize(
    ("coefficient", "factor", "verdict"),
    [
        (0.12, 1, "The slope stands at rest but would move"),
        (0.12, 0.6, "cannot stand"),
        (0.02, 1, "slope stands under"),
    ],
)
def test_a_pseudo_static_factor_below_1_is_no_collapse(tmp_path, coefficient, factor, verdict):
    (tmp_path / "study.toml").write_text(STUDY)
    changes = {"seismic_coefficient": coefficient, "model_factor": factor}
    summary = bayesrel.run(tmp_path / "study.toml", tmp_path / "out", changes=changes, progress=False).summary
    assert verdict in summary["answer"][0]
    assert (summary["critical_seismic_coefficient"] > coefficient) == (factor * summary["safety_factor"] > 1)


def test_a_run_whose_springs_do_not_converge_is_reported_as_failed(tmp_path, monkeypatch):
    solve = RigidBodySpringModel.solve

    def diverge(*arguments):
        return replace(solve(*arguments), safety_factor=np.nan, converged=False)

    monkeypatch.setattr(RigidBodySpringModel, "solve", diverge)
    (tmp_path / "study.toml").write_text(STUDY)
    outcome = bayesrel.run(tmp_path / "study.toml", tmp_path / "out", progress=False)
    assert outcome.summary["spring_safety_factor"] is None
    assert "did not converge at mean strength" in outcome.summary["failures"][0]
    assert "no solution" in outcome.report.read_text(encoding="utf-8")


def test_both_ends_of_an_interval_have_one_notation():
    assert words.interval(0.0078, 6.5e-4, 0.025, chance) == "0.8% (0.065% to 2.5%)"
    assert words.interval(3.2e-7, 1e-14, 2e-6, chance) == "0.000032% (<0.0000001% to 0.0002%)"
    assert words.interval(0.0078, 6.5e-4, 0.025, words.probability) == "7.8×10⁻³ (6.5×10⁻⁴ to 2.5×10⁻²)"
