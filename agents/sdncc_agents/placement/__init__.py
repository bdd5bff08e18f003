"""The equivariant agent for Placement."""
