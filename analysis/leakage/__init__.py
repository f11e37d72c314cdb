"""What each role can infer from the messages that it received."""
