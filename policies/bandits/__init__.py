"""Learners with one mixed strategy for each period and no state."""
