"""Learners that keep a table: Q-learning, WoLF-PHC and MLWoLF-PHC."""
