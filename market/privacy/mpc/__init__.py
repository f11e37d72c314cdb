"""Clearing on secret shares among three servers: multi-party computation (MPC)."""
