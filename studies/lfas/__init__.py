"""Behi et al. on load following."""
