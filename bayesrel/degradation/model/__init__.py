"""The degradation model of Sutoh, Sato, Nishi and Itoi, dX = μ g(X) dt + g(X⁻) dZ, and its generalisations.

A model has five parts: a process Z, a shape g, a clock, a reading error and a start. Each kind of each part is a
subclass of `Part`, which holds its parameters, priors, equations, refusals and warnings. `Dynamics` binds the five to a
fleet.
"""
