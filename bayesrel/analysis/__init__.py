"""What the six analyses have in common: their steps, their results and the parts that their reports share."""
