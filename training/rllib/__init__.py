"""Training under RLlib."""
