"""Scenarios: a network, and the distribution that a seed draws an instance from."""
