"""Every kind of participant."""
