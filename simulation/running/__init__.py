"""Plays a plan: placement, the driver, checkpoints and recovery."""
