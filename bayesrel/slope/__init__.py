"""The reliability of a slope whose soil strength is a random field, by limit equilibrium and rigid-body springs."""
