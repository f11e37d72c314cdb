"""What the servers compute. Each function is one server's part, and knows nothing of messages."""
