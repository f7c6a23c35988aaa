"""Kawai's rigid-body spring model: its mesh and its solver."""
