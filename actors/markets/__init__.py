"""The kinds of market: each is settings, a clearing rule and a sequence of exchanges."""
