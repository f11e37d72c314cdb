"""The portfolio: any assets, with a strategy for each market."""
