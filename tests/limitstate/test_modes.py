"""Failure regions to which no gradient of the whole margin leads."""

import numpy as np
import pytest
from scipy import special

from tests.limitstate.test_reliability import UNIT, assert_near, assess

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
MANY = {f"x{place}": UNIT for place in range(24)}
GENTLE = f"0.001 * (5 - ({' + '.join(list(MANY)[:16])}) / 4)"
STEEP = f"1000 * (4.5 - ({' + '.join(list(MANY)[16:])}) / sqrt(8))"


def test_a_likelier_mode_in_larger_units_is_found():
    summary = assess(f"min({GENTLE}, {STEEP})", MANY, precision=0.03).summary
    assert summary["beta"] == pytest.approx(4.5)
    assert_near(summary, special.ndtr([-5, -4.5]).sum())


def test_subset_simulation_that_misses_it_is_a_failure():
    assessment = assess(f"min({GENTLE}, {STEEP})", MANY, method="subset", samples=100_000)
    assert any("missed a failure region" in failure or "not converged" in failure for failure in assessment.failures)


def test_a_function_with_a_threshold_is_searched_along_its_axes():
    def g(**x):
        return np.where(x["x23"] > 4.5, -1, 5 - sum(x[f"x{place}"] for place in range(16)) / 4)

    assert_near(assess(g, MANY, precision=0.03).summary, special.ndtr([-5, -4.5]).sum())
