"""Symbolic tools that know nothing about queues."""
