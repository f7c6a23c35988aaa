"""TRANSITIONAL: import Result from analysis.result."""

from bayesrel.analysis import result


class Result:
    to_xarray = result.Result.to_xarray
    _repr_html_ = vars(result.Result)["_repr_html_"]
