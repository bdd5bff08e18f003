"""Solvers for SD-NCC, and the evaluation of any policy against them."""

from sdncc_baselines.analytic import analytic_copy_counts, fit_hop_law
from sdncc_baselines.solving import SOLVERS, solve

__all__ = ["SOLVERS", "analytic_copy_counts", "fit_hop_law", "solve"]
