"""Forecasts of load, renewables and prices, and their errors."""
