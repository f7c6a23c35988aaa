"""From fitted models to the posterior predictive distribution of each asset's condition."""
