"""Random variables that are fitted to test results, or to ratios of measured to calculated values.

`records` has what the two kinds share, `independent` and `model_factor` have the priors and likelihood of each, and
`model` has their PyMC model. `fit` is the base of the fits of limit states and shafts, and `table` holds its records.
"""
