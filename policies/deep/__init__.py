"""TD3 and its kin for any observation and action. `settings`, `replay` and `weights` need no torch."""
