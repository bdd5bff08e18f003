"""Lagrangian relaxation of C1, and the searches that its bound guides."""
