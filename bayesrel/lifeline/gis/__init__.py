"""Coordinate systems, vector layers, rasters, and the overlay of lines on both. Nothing here knows about water."""
