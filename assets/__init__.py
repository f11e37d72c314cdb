"""Device physics and tariffs."""
