"""Likelihoods of a fleet's readings, with the hidden paths and the random effects integrated out.

The filters work on arrays, and know nothing of studies or PyMC. Each computes its own gradient by reverse-mode
differentiation. Throughout, `d_x` is the derivative of the log likelihood with respect to x, and a function named
`pullback` maps derivatives with respect to a step's outputs to those with respect to its inputs.
"""
