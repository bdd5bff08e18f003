"""Evaluation on several scenarios. Each seed's problem and reference are those of its own scenario."""

from typing import Any, cast

from sdncc_baselines.evaluation.base import Evaluator, Runner
from sdncc_baselines.evaluation.episode import Episode
from sdncc_baselines.evaluation.references import Reference
from sdncc_baselines.evaluation.rollout import rewrapped
from sdncc_env.envs.shells import SingleEnv
from sdncc_env.scenarios.keys import key_of
from sdncc_env.scenarios.mix import Mix


class MixedEvaluator(Evaluator):
    """`padded` is the task's evaluator on the environment of several scenarios."""

    def __init__(self, padded: Evaluator) -> None:
        super().__init__(padded.env)
        self.padded, self.made_env, self.cost_unit = padded, padded.made_env, padded.cost_unit
        self._mix: Mix = padded.env.scenario
        self._own: dict[int, Evaluator] = {}

    def scenario_name(self, seed: int) -> str:
        return self._mix.names[self._mix.choose(key_of(seed, self.env.split))]

    def own(self, seed: int) -> Evaluator:
        """The evaluator of this seed's scenario alone."""
        if (place := self._mix.choose(key_of(seed, self.env.split))) not in self._own:
            own = self._own[place] = type(self.padded)(self.env._on(self._mix.scenarios[place]))
            own.made_env = rewrapped(self.made_env, own.env)
        return self._own[place]

    def problem(self, seed: int) -> Any:
        return self.own(seed).problem(seed)

    def fingerprint(self, seed: int) -> str:
        return self.own(seed).fingerprint(seed)

    def group(self, seed: int) -> str:
        return f"{self.scenario_name(seed)}: {self.own(seed).group(seed)}"

    def reference(self, seed: int, time_limit: float) -> Reference:
        return self.own(seed).reference(seed, time_limit)

    def fresh_references(self, seed: int, time_limit: float) -> dict[str, Reference]:
        return self.own(seed).fresh_references(seed, time_limit)

    def runner(self, policy: Any, time_limit: float | None) -> Runner | None:
        if self.padded.runner(policy, time_limit) is None:
            return None
        return lambda seed: cast(Runner, self.own(seed).runner(policy, time_limit))(seed)

    def record(self, reward: float) -> Any:
        return self.padded.record(reward)

    def episode(self, records: list[Any], seconds: float) -> Episode:
        return self.padded.episode(records, seconds)

    def row_scorer(self) -> Any:
        return self.padded.row_scorer()


def with_mix(evaluator: Evaluator) -> Evaluator:
    """The task's evaluator, or where its environment has several scenarios, one that knows of them."""
    is_mixed = isinstance(evaluator.env, SingleEnv) and isinstance(evaluator.env.scenario, Mix)
    return MixedEvaluator(evaluator) if is_mixed else evaluator
