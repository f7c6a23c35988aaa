"""A whole run of a slope in which nothing is random."""

from dataclasses import replace

import numpy as np

import bayesrel
from bayesrel.slope.springs.model import RigidBodySpringModel

STUDY = """
kind = "slope"
ground = [[0, 10], [20, 10], [40, 0], [60, 0]]
layers = [{ bottom = -10, unit_weight = 20, cohesion = 50 }]
mesh = { elements = 30, surfaces = 3, mechanisms = 0 }
"""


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
