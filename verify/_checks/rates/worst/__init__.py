"""The worst relative error over the number of servers, for a formula that holds for all."""
