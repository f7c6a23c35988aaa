"""Monte Carlo simulation of the damaged network: which nodes stay connected, and how much water they get."""
