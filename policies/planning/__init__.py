"""Schedules for a battery, by rule or by linear programme."""
