"""The loop, the markets, each kind of participant, and their placement on Ray."""
