"""The solvers. Each returns a placement, which `solve` scores again with the model's own code."""
