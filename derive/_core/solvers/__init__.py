"""The cheapest choice of one option from each of many lists, and bisection."""
