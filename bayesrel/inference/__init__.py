"""Priors as data, sampling, diagnostics and the fit file. Only the modules that fit import PyMC."""
