"""The loop, the operator and the router, and their placement on Ray."""
