"""Speed, memory and hit rates. Run them with ``make bench``."""
