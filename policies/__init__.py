"""Learners, rules and forecasters: arrays in, arrays out."""
