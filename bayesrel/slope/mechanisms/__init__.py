"""Collapse mechanisms of any shape, by discontinuity layout optimisation (Smith and Gilbert, 2007)."""
