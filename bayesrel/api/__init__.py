"""The Python classes. Their keyword arguments are the keys of a study."""
