"""Demand: request logs, the services that they name, and traffic matrices."""
