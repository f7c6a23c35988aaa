"""TRANSITIONAL: deleted when fitting/choice/ imports `predictive`."""

from bayesrel.degradation.forecast.predictive import LEVELS
from bayesrel.degradation.forecast.predictive import Predictive as Future
from bayesrel.degradation.forecast.predictive import pinball_loss as pinball

__all__ = ["LEVELS", "Future", "pinball"]
