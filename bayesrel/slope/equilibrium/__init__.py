"""Limit equilibrium by the methods of slices."""
