"""Enclosures of the measures of one queue."""
