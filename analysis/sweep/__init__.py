"""A grid of settings and seeds, run side by side, and compared in same-seed pairs."""
