"""The random variables of a slope, as functions of standard normal variables u."""
