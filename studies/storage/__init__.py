"""Lu et al. on shared storage."""
