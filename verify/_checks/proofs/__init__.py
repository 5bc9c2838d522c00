"""Bounds on the error of a formula that hold at every load. docs/proofs.md has the argument."""
