"""The driver: scenarios, presets, checkpoints and the run folder."""
