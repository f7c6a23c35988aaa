"""The random process of the demand: its definition, its priors and its likelihood."""
