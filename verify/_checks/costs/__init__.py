"""The rates of the rules for the cheapest staffing, and for an uncertain arrival rate."""
