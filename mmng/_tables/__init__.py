"""Read a table of intervals from a file as people save it."""
