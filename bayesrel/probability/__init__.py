"""Distributions, formulas and summaries of draws."""
