"""An error raised from Python names arguments, and the same mistake in a study names its keys."""

import pandas as pd
import pytest

import bayesrel
from bayesrel import Degradation, Exceedance, InputError, LimitState, Shaft, Slope

READINGS = pd.DataFrame({"a": [1, 1, 2, 2], "t": [2000, 2001, 2000, 2001], "v": [1, 2, 1, 3.0]})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Degradation("gama"), "'process' is 'gama'"),
        (lambda: Degradation(sampling={"draws": 1}), """'sampling["draws"]' is 1"""),
        (lambda: Degradation(sampling=3), "'sampling' is 3, but it should be a dict."),
        (lambda: Degradation(errors="heavy", reading_error=False), 'errors = "heavy" needs reading_error=True'),
        (lambda: Degradation().fit(READINGS, asset="a", time="t"), "`value` must name a column, unless `layout` is"),
        (lambda: Degradation("brownian").fit(), "A model without `data` must state every parameter."),
        (lambda: Degradation().fit("data.csv", asset="a", time="t", value="v"), "The file data.csv does not exist."),
        (lambda: Exceedance(mean=1, sd=1, mean_run=2).fit().size([1], [5, -1]), "'lengths[1]' is -1"),
        (lambda: LimitState({"R": 1}).fit().assess("R"), "`variables` has no random variable."),
        (lambda: Shaft().fit().assess(), "The model describes no shaft. Add `shafts`, `layers` and"),
        (lambda: Slope([[0, 0], [1, 1]], [{"bottom": -1}]), """'layers[0]["unit_weight"]' is missing."""),
    ],
)
def test_an_error_from_python_names_arguments(call, message):
    with pytest.raises(InputError) as error:
        call()
    assert error.value.problems[0].startswith(message)


def test_an_error_in_a_study_names_its_keys(tmp_path):
    (tmp_path / "s.toml").write_text('kind = "slope"\nground = [[0, 0], [1, 1]]\nlayers = [{ bottom = -1 }]')
    with pytest.raises(InputError, match=r"'layers\[1\]\.unit_weight' is missing"):
        bayesrel.check(tmp_path / "s.toml")
