"""Read a log with one row a call: its waits, its outcomes and its arrivals."""
