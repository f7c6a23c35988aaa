"""Physical constants that several analyses share."""

WATER = 9.81
"""The unit weight of water, in kN/m³."""
