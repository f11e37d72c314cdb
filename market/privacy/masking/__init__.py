"""Secure aggregation and distributed noise: arrays and bytes in, arrays and bytes out."""
