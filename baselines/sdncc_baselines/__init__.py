"""Solvers for SD-NCC, and the evaluation of any policy against them."""

from sdncc_baselines.analytic import analytic_copy_counts, fit_hop_law
from sdncc_baselines.dynamic.catalogue import BASELINES, DEFAULT_CONTROLLERS
from sdncc_baselines.dynamic.evaluator import DynamicEvaluator, OnlineEvaluator
from sdncc_baselines.dynamic.on_path import simulate_caches
from sdncc_baselines.dynamic.team import Team, best_response
from sdncc_baselines.evaluation.base import Evaluator
from sdncc_baselines.evaluation.evaluator import StaticEvaluator
from sdncc_baselines.evaluation.protocol import evaluate
from sdncc_baselines.evaluation.references import Reference, reference_of
from sdncc_baselines.evaluation.results import Evaluation
from sdncc_baselines.solving import SOLVERS, register_solver, solve
from sdncc_env.registration import TASKS

__all__ = [
    "SOLVERS",
    "Evaluation",
    "Evaluator",
    "Reference",
    "Team",
    "analytic_copy_counts",
    "best_response",
    "evaluate",
    "fit_hop_law",
    "reference_of",
    "register_solver",
    "simulate_caches",
    "solve",
]

for _task in (TASKS["Placement"], TASKS["Joint"]):
    _task.evaluator, _task.baselines = StaticEvaluator, SOLVERS
    _task.default_baselines = StaticEvaluator.default_solvers
for _task, _evaluator in ((TASKS["Dynamic"], DynamicEvaluator), (TASKS["Online"], OnlineEvaluator)):
    _task.evaluator, _task.baselines = _evaluator, BASELINES
    _task.default_baselines = DEFAULT_CONTROLLERS
