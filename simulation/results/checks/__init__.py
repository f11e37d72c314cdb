"""Checks that a finished run's results make sense."""
