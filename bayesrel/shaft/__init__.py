"""Braced shafts: the reliability of past designs, and the targets, partial factors and new designs that follow."""
