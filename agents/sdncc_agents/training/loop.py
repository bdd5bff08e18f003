"""Runs a learner's stages, with validation, checkpoints and logs.

The checkpoint is one file, so a kill at any moment leaves a state to resume from.
"""

import json
import math
import shutil
import time
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

from sdncc_agents.catalogue import DESCRIPTION_FILE, WEIGHTS_FILE, Check, Description, description_from_dict
from sdncc_agents.training.learner import Learner, Stage
from sdncc_agents.weights import load_weights, read_arrays, weights_of, write_arrays
from sdncc_baselines.evaluation.protocol import evaluate, open_evaluator
from sdncc_env import InputError
from sdncc_env.arrays import Array
from sdncc_env.files import blame, own_files, replacing, require_format, write_json
from sdncc_env.progress import Progress
from sdncc_env.registration import NAMESPACE
from sdncc_env.scenarios.lookup import is_instance_set

_CHECKPOINT_FORMAT = "sdncc-checkpoint/1"
_CHECKPOINT_FILE = "checkpoint.npz"
_CHECKPOINT_SECONDS = 30
_REFERENCE_SECONDS = 2.0
_LOG_POINTS = 200  # in each stage


def _passed(parts: int, before: int, after: int, stage: Stage) -> bool:
    """Whether these steps completed one of the stage's equal `parts`."""
    return after * parts // stage.steps > before * parts // stage.steps


def _under(prefix: str, arrays: dict[str, Array]) -> dict[str, Array]:
    return {name.removeprefix(prefix): value for name, value in arrays.items() if name.startswith(prefix)}


class Loop:
    def __init__(
        self, learner: Learner[Any], folder: Path, description: Description, progress: Progress
    ) -> None:
        self.learner = learner
        self.folder = folder
        self.description = description
        self.progress = progress
        self.network = learner.agent.network
        scaled = (
            stage._replace(steps=math.ceil(stage.steps * description.effort)) for stage in learner.stages()
        )
        self.stages = [stage for stage in scaled if stage.steps]
        self.steps: list[int] = []
        """Taken in each stage that has begun."""
        self.best: dict[str, Array] = {}
        self._clocks = time.monotonic(), time.process_time()

    @cached_property
    def _validation_sets(self) -> list[tuple[str, dict[str, Any], int]]:
        plan, settings = self.learner.plan, self.learner.recipe.validation
        arguments = dict(plan.env_arguments)
        if is_instance_set(arguments.get("instance")):  # `evaluate` would play all, and not the split's
            arguments |= {"instance": None, "scenario": plan.env.unwrapped.scenario}
        _, evaluator = open_evaluator(plan.env_id, "validation", **arguments)
        episodes = min(settings.episodes, evaluator.standard_episodes())
        any_scenario = f"{NAMESPACE}/{self.learner.agent.task}-v0"
        others = [(any_scenario, {"scenario": name}, count) for name, count in settings.also.items()]
        return [(plan.env_id, arguments, episodes), *others]

    def _check(self, stage_name: str) -> None:
        """Measure the gap on held-out episodes, and keep the weights if the recipe wants them."""
        description = self.description
        gaps = []
        for env_id, arguments, episodes in self._validation_sets:
            options = {"split": "validation", "reference_time_limit": _REFERENCE_SECONDS, **arguments}
            found = evaluate(
                self.learner.agent,
                env_id,
                episodes,
                progress=lambda *_: self._report("validating"),
                **options,
            )
            gaps.append(min(found.policies["policy"].mean_gap, 1e12))
            description.gap_measured_against[found.scenario] = found.measured_against
        gap = float(np.mean(gaps))
        steps = sum(self.steps)
        keeps_last = self.learner.recipe.validation.keep == "last"
        if keeps_last or description.validation_gap is None or gap < description.validation_gap:
            description.validation_gap = gap
            self.best = weights_of(self.network)
        self._count_time()
        description.curve.append(
            Check(stage=stage_name, steps=steps, seconds=description.training_seconds, gap=gap)
        )
        self._log.add_scalar("validation/gap", gap, steps)
        self._save_checkpoint()

    def _log_losses(self) -> None:
        logger = self.learner.plan.logger
        for name, value in logger.name_to_value.items():
            self._log.add_scalar(name, value, sum(self.steps))
        logger.dump()

    def _count_time(self) -> None:
        wall_before, cpu_before = self._clocks
        self._clocks = wall, cpu = time.monotonic(), time.process_time()
        self.description.training_seconds = round(self.description.training_seconds + wall - wall_before, 1)
        self.description.cpu_seconds = round(self.description.cpu_seconds + cpu - cpu_before, 1)

    def _trained(self) -> list[tuple[torch.optim.Optimizer, torch.Tensor]]:
        return [
            (optimizer, parameter)
            for stage in self.stages
            for optimizer in stage.optimizers
            for group in optimizer.param_groups
            for parameter in group["params"]
        ]

    @own_files()
    def _publish(self) -> None:
        """Write what `load_agent` reads."""
        if self.best:
            write_arrays(self.folder / WEIGHTS_FILE, self.best)
        write_json(self.folder / DESCRIPTION_FILE, self.description.model_dump())

    @own_files()
    def _save_checkpoint(self) -> None:
        self._count_time()
        state = {"format": _CHECKPOINT_FORMAT, "steps": self.steps, "agent": self.description.model_dump()}
        arrays = {"state": np.frombuffer(json.dumps(state).encode(), np.uint8)}
        arrays |= {f"best/{name}": value for name, value in self.best.items()}
        arrays |= {f"now/{name}": value for name, value in weights_of(self.network).items()}
        for index, (optimizer, parameter) in enumerate(self._trained()):
            for name, value in {"value": parameter, **optimizer.state.get(parameter, {})}.items():
                arrays[f"optimizer/{index}/{name}"] = value.detach().cpu().numpy()
        write_arrays(self.folder / _CHECKPOINT_FILE, arrays)
        self._publish()

    def _restore_checkpoint(self, path: Path) -> None:
        arrays = read_arrays(path)
        with blame(path):
            state = json.loads(arrays["state"].tobytes()) if "state" in arrays else {}
            require_format(state, _CHECKPOINT_FORMAT)
            self.description, self.steps = description_from_dict(state["agent"]), state["steps"]
            load_weights(self.network, _under("now/", arrays))
        self.best = _under("best/", arrays)
        for index, (optimizer, parameter) in enumerate(self._trained()):
            stored = _under(f"optimizer/{index}/", arrays)
            saved = {name: torch.tensor(value, device=parameter.device) for name, value in stored.items()}
            parameter.data.copy_(saved.pop("value"))
            optimizer.state[parameter] = saved

    def _report(self, activity: str) -> None:
        gap = self.description.validation_gap
        so_far = "" if gap is None else f" (gap {gap:.2%})"
        done = sum(min(steps / stage.steps, 1) for steps, stage in zip(self.steps, self.stages, strict=False))
        self.progress(activity + so_far, done, len(self.stages))

    def _require_finite(self, stage: Stage) -> None:
        if not all(weights.isfinite().all() for weights in self.network.parameters()):
            raise InputError(
                f"{stage.name} diverged: its weights are no longer finite. The run keeps its best "
                "checkpoint; start another with a lower learning_rate"
            ) from None

    def _train(self, index: int, stage: Stage) -> None:
        checks = self.learner.recipe.validation.checks
        if index == len(self.steps):
            self.steps.append(0)
        while (done := self.steps[index]) < stage.steps:
            self._report(stage.name)
            random = np.random.default_rng([self.description.seed, index, done])
            torch.manual_seed(int(random.integers(2**62)))
            try:
                self.steps[index] = min(done + stage.advance(done / stage.steps, random), stage.steps)
            except ValueError:  # what torch's distributions raise on NaN
                self._require_finite(stage)
                raise
            self._require_finite(stage)
            if _passed(_LOG_POINTS, done, self.steps[index], stage):
                self._log_losses()
            if _passed(checks, done, self.steps[index], stage):
                self._check(stage.name)
            elif time.monotonic() - self._clocks[0] > _CHECKPOINT_SECONDS:
                self._save_checkpoint()

    def train(self) -> None:
        self._publish()
        checkpoint = self.folder / _CHECKPOINT_FILE
        if checkpoint.exists():
            self._restore_checkpoint(checkpoint)
        with SummaryWriter(str(self.folder / "tensorboard")) as self._log:
            if not self.description.curve:
                self._check("start")
            for index, stage in enumerate(self.stages):
                self._train(index, stage)
        load_weights(self.network, self.best)
        with replacing(self.folder / "model.zip") as scratch:
            self.learner.model().save(scratch)
        self._count_time()
        self.description.finished = True
        self._publish()
        checkpoint.unlink(missing_ok=True)
        shutil.rmtree(self.learner.plan.scratch, ignore_errors=True)
