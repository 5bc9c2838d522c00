"""The exact measures in mpmath, to any number of digits."""
