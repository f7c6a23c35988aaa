"""The options with which the slope's numba kernels are compiled."""

from bayesrel.runtime.jit import njit

compiled = njit(fastmath=True)
inlined = njit(inline="always", fastmath=True)
strict = njit()
"""For a kernel that makes or tests for NaN or infinity, which fast arithmetic assumes never occur."""
no_allocation = njit(_nrt=False, forceinline=True, fastmath={"arcp", "contract", "reassoc", "nsz"})
"""For a kernel that needs infinity but creates no arrays. It skips reference counts and calls, which slow it."""
