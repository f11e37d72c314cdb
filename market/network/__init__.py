"""Grids: the built-in ones, a case's own generators, and the DC form that clearing reads."""
