"""Opening a saved fit from Python."""

from pathlib import Path
from typing import overload

from bayesrel.errors import InputError
from bayesrel.inference.fit import Fit
from bayesrel.study.analyses import restore


@overload
def load(path: str | Path) -> Fit: ...
@overload
def load[F: Fit](path: str | Path, kind: type[F]) -> F: ...
def load(path: str | Path, kind: type[Fit] = Fit) -> Fit:
    """Open a fit that `save` or a run wrote, with this release or any earlier one.

    Parameters
    ----------
    path
        The netCDF file, such as a run's `posterior.nc`.
    kind
        The class that the fit must have, such as `DegradationFit`. It also tells a type checker what is returned.

    Returns
    -------
    Fit
        A `DegradationFit`, `ExceedanceFit`, `LifelineFit`, `LimitStateFit`, `ShaftFit` or `SlopeFit`.

    Raises
    ------
    InputError
        If the file is missing, damaged, from a newer release, or of another kind.

    Examples
    --------
    >>> fit = bayesrel.load("reports/linings/posterior.nc", bayesrel.DegradationFit)
    >>> fit.forecast(threshold=10, horizon=20).ranking
    """
    fit = restore(Path(path), fit_class=_fit_class)
    if not isinstance(fit, kind):
        raise InputError(f"{path} holds a {type(fit).__name__}, not a {kind.__name__}. Use a fit of that kind.")
    return fit


def _fit_class(kind: str) -> type[Fit]:
    match kind:
        case "degradation":
            from bayesrel.api.degradation import DegradationFit

            return DegradationFit
        case "exceedance":
            from bayesrel.api.exceedance import ExceedanceFit

            return ExceedanceFit
        case "lifeline":
            from bayesrel.api.lifeline import LifelineFit

            return LifelineFit
        case "limitstate":
            from bayesrel.api.limitstate import LimitStateFit

            return LimitStateFit
        case "shaft":
            from bayesrel.api.shaft import ShaftFit

            return ShaftFit
        case "slope":
            from bayesrel.api.slope import SlopeFit

            return SlopeFit
    raise KeyError(kind)
