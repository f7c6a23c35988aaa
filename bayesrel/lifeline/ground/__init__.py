"""From a recorded motion and soil columns to the intensity and the liquefaction at the surface."""
