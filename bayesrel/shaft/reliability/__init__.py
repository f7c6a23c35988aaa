"""The reliability index β of each member and of a whole shaft, by importance sampling and by first-order methods."""
