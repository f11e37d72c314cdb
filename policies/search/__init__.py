"""Bidders that search each day for the best supply line against a belief about their rivals."""
