"""The reliability of a slope, by rigid-body springs in soil whose strength is a random field."""
