"""The cheapest staffing as the load grows, and the rules under an uncertain arrival rate."""
