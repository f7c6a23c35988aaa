"""Discrete-event simulation of each asset's condition and costs, under a policy or a programme of works."""
