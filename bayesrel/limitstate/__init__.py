"""The reliability of any limit state, with variables that are stated or fitted."""
