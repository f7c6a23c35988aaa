"""The damage model: regressions of the repair rate and of the time to restore supply, their priors and likelihood."""
