"""Any scenario as an environment, with some members' decisions left open."""
