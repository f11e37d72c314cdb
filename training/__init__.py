"""Environments and trainers for deep policies."""
