"""Messages, clearing, settlement and masking."""
