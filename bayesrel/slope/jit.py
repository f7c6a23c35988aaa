"""How the slope's kernels are compiled."""

from bayesrel.runtime.jit import njit

compiled = njit(fastmath=True)
inlined = njit(inline="always", fastmath=True)
exact = njit()
"""For a kernel that makes or tests for NaN or infinity, which fast arithmetic assumes away."""
lean = njit(_nrt=False, fastmath={"arcp", "contract", "reassoc", "nsz"})
"""For one that needs infinity but makes no arrays. It counts no references, which is slow in a small kernel."""
