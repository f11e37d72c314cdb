"""Lu et al., "Promoting Shared Energy Storage Aggregation among High Price-Tolerance Prosumer"."""
