"""What an evaluation found, and its format `sdncc-evaluation/1`."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from sdncc_baselines.evaluation.references import Reference
from sdncc_env.arrays import Floats
from sdncc_env.model.solution import PROOF_TOLERANCE, relative_gap

FORMAT = "sdncc-evaluation/1"


class Episode(NamedTuple):
    cost: float
    breakdown: dict[str, float]
    unserved_bits: float
    demand_bits: float
    seconds_per_decision: float
    """A decision is one period's whole placement, however many steps that takes."""


def mean_interval(values: Floats) -> tuple[float, float] | None:
    """Student's 95% interval for the mean. None for a single value, or an infinite one."""
    if len(values) < 2 or not np.isfinite(values).all():
        return None
    half = stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean() - half), float(values.mean() + half)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


@dataclass(frozen=True)
class PolicyResult:
    episodes: tuple[Episode, ...]
    references: tuple[Reference, ...]

    @property
    def costs(self) -> Floats:
        return np.array([episode.cost for episode in self.episodes])

    @property
    def gaps(self) -> Floats:
        """Fractions above each episode's `Reference.value`."""
        pairs = zip(self.episodes, self.references, strict=True)
        return np.array([relative_gap(episode.cost, reference.value) for episode, reference in pairs])

    @property
    def mean_cost(self) -> float:
        return float(self.costs.mean())

    @property
    def mean_gap(self) -> float:
        return float(self.gaps.mean())

    @property
    def worst_gap(self) -> float:
        return float(self.gaps.max())

    @property
    def gap_interval(self) -> tuple[float, float] | None:
        return mean_interval(self.gaps)

    @property
    def share_optimal(self) -> float:
        """The share of episodes whose cost is provably the optimum."""
        return float((self.gaps <= PROOF_TOLERANCE).mean())

    @property
    def unserved_share(self) -> float:
        demand = sum(episode.demand_bits for episode in self.episodes)
        return sum(episode.unserved_bits for episode in self.episodes) / demand if demand else 0.0

    @property
    def seconds_per_decision(self) -> float:
        """The median, which leaves out the first call's compilation."""
        return float(np.median([episode.seconds_per_decision for episode in self.episodes]))

    @property
    def mean_breakdown(self) -> dict[str, float]:
        terms = self.episodes[0].breakdown
        return {
            term: float(np.mean([episode.breakdown[term] for episode in self.episodes])) for term in terms
        }

    def to_dict(self) -> dict[str, Any]:
        return {
            "mean_cost": self.mean_cost,
            "mean_gap": _finite(self.mean_gap),
            "gap_interval": self.gap_interval,
            "worst_gap": _finite(self.worst_gap),
            "share_optimal": self.share_optimal,
            "unserved_share": self.unserved_share,
            "seconds_per_decision": self.seconds_per_decision,
            "mean_breakdown": self.mean_breakdown,
            "costs": self.costs.tolist(),
            "gaps": [_finite(gap) for gap in self.gaps.tolist()],
        }


@dataclass(frozen=True)
class Evaluation:
    env_id: str
    scenario: str
    split: str
    seeds: tuple[int, ...]
    references: tuple[Reference, ...]
    policies: dict[str, PolicyResult]

    @property
    def measured_against(self) -> str:
        """What the gaps are gaps to, in words."""
        unproven = [reference for reference in self.references if not reference.proven]
        if not unproven:
            return "the proven optimum"
        slack = np.mean([relative_gap(reference.cost, reference.lower_bound) for reference in unproven])
        bound = f"a certified lower bound (best known solutions are {slack:.2%} above it on average)"
        if proven := len(self.references) - len(unproven):
            return f"the proven optimum on {proven} episodes, and on {len(unproven)} {bound}"
        return bound

    def table(self) -> tuple[list[str], list[list[str]]]:
        """A header, and a row for each policy."""
        header = ["policy", "mean cost (J)", "mean gap", "95% interval", "worst gap", "optimal", "unserved"]
        rows = [
            [
                name,
                f"{result.mean_cost:,.0f}" if result.mean_cost >= 1e3 else f"{result.mean_cost:.4g}",
                f"{result.mean_gap:z.2%}",
                "{:z.2%} to {:z.2%}".format(*result.gap_interval) if result.gap_interval else "-",
                f"{result.worst_gap:z.2%}",
                f"{result.share_optimal:.0%}",
                f"{result.unserved_share:.2%}",
                f"{result.seconds_per_decision * 1e3:,.2f}",
            ]
            for name, result in self.policies.items()
        ]
        return [*header, "ms per decision"], rows

    @property
    def caption(self) -> str:
        episodes = f"{len(self.seeds)} {self.split} episodes of {self.env_id} ({self.scenario})"
        return f"{episodes}. Gaps are to {self.measured_against}."

    def __str__(self) -> str:
        header, rows = self.table()
        widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
        lines = (
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in (header, *rows)
        )
        return "\n".join([*lines, self.caption])

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "env_id": self.env_id,
            "scenario": self.scenario,
            "split": self.split,
            "seeds": list(self.seeds),
            "measured_against": self.measured_against,
            "references": [
                {"cost": reference.cost, "lower_bound": reference.lower_bound, "proven": reference.proven}
                for reference in self.references
            ],
            "policies": {name: result.to_dict() for name, result in self.policies.items()},
        }
