"""What is to be learned, and how a policy is scored."""
