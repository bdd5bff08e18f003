"""Solvers for SD-NCC, and the evaluation of any policy against them."""

from sdncc_baselines.analytic import analytic_copy_counts, fit_hop_law
from sdncc_baselines.evaluation.protocol import evaluate
from sdncc_baselines.evaluation.references import reference_of
from sdncc_baselines.evaluation.results import Evaluation
from sdncc_baselines.solving import SOLVERS, solve

__all__ = [
    "SOLVERS",
    "Evaluation",
    "analytic_copy_counts",
    "evaluate",
    "fit_hop_law",
    "reference_of",
    "solve",
]
