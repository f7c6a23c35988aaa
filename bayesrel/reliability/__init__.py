"""Failure probabilities in standard normal space.

Every method works on a limit-state function g(u) of independent standard normal variables u. It takes points of shape
(point, dim) and returns margins of shape (point,). Failure is g(u) ≤ 0, and a margin of NaN counts as failure.

    form           FORM, for many cases at once, and the first-order probability of a system
    importance     ImportanceSampling, and its proposal NormalMixture
    subset         SubsetSimulation
    estimator      the one error estimate (the jackknife) and the one StoppingRule
    updating       sequential Monte Carlo, which conditions particles on evidence
    time_variant   the first passage of a margin over the years
    nataf, margin  from named variables and a formula or Python function to g(u)
"""
