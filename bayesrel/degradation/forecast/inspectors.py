"""What the leading model has learned of each inspector."""

import pandas as pd

from bayesrel.degradation.model.mixture import Mixture
from bayesrel.degradation.records.inspectors import comparisons
from bayesrel.probability import summaries


def inspectors_table(mixture: Mixture) -> pd.DataFrame | None:
    """As `inspectors.csv`."""
    leader = mixture.members[0]
    if not leader.specification.inspectors:
        return None
    draws = leader.posterior.arrays()
    columns = summaries.columns("bias", draws["inspector_bias"]) | summaries.columns("sd", draws["inspector_sd"])
    table = pd.DataFrame({"inspector": leader.specification.inspectors, **columns})
    return table.merge(comparisons(mixture.fleet), on="inspector")
