"""Zhu et al. on alliances."""
