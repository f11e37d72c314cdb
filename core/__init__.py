"""The few types that every floor shares."""
