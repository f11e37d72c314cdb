"""Clearing: `rules` is the way in, and the other modules are the methods that it picks among."""
