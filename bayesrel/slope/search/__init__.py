"""The search for the critical slip surface of each sample."""
