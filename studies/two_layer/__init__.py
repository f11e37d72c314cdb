"""Gao et al. on the two-layer game."""
