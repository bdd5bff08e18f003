"""Training: the forecaster by gradient descent, then the layers by an evolution strategy on real costs."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, NamedTuple

import numpy as np
import torch
from pydantic import Field
from sb3_contrib import MaskablePPO

from sdncc_agents.dynamic.hedging.policy import (
    HedgingAgent,
    HedgingNetwork,
    HedgingPolicy,
    addition_logits,
    edit_logits,
    examples_of,
    forecast_loss,
    user_pools,
)
from sdncc_agents.training.learner import DaySource, Learner, Plan, Stage, set_rate
from sdncc_agents.training.recipe import Count, Frequency, Rate, Recipe, Shape, Size
from sdncc_baselines.dynamic.descent import delivery_noise
from sdncc_baselines.dynamic.propagation.coefficients import COUNT, Coefficients
from sdncc_baselines.dynamic.propagation.graph import discounted_mean
from sdncc_baselines.dynamic.propagation.layers import new_state, pass_messages
from sdncc_env import InputError
from sdncc_env.arrays import Array, Floats
from sdncc_env.dynamic import DailyDemand, Day
from sdncc_env.envs.dynamic.env import DynamicBatch
from sdncc_env.model.fields import Strict
from sdncc_env.model.simplex import Simplex
from sdncc_env.registration import make_batch

_SHOWN_SHARE = 0.3  # of a segment's periods, as neighbours teach much the same


class Segment(NamedTuple):
    day: Day
    redrawn: Floats | None = None
    """(T, N, K, U) other requests that each period might have brought."""


class Segments:
    """Draws segments of `periods` from an environment's training days, and plays `rows` copies of one."""

    def __init__(self, env_id: str, arguments: dict[str, Any], periods: int, rows: int) -> None:
        self._calendar = make_batch(env_id, 1, **arguments).calendar
        self.periods = min(periods, self._calendar.periods)
        own = {"periods": self.periods, "compact": False}
        self._batch: DynamicBatch = make_batch(env_id, rows, **arguments | own)
        self._first = {name: value[0] for name, value in self._batch.observation.items()}
        self.limited = "link_capacity" in self._first

    @cached_property
    def pools(self) -> Array:
        """The network's `user_pools`. Their clocks keep their distance, so any period's will do."""
        self._batch.load([self.draw(np.random.default_rng(0)).day], self._batch.all_rows[:1])
        return user_pools(self._first)

    def draw(self, random: np.random.Generator, redraws: int = 0) -> Segment:
        """Only drawn demand can be drawn again, and only link limits make that worth its time."""
        key, demand = int(random.integers(2**61)), self._calendar.demand
        day: Day = self._calendar.draw(key)
        # The day's ends would otherwise be seen least.
        first = int(random.integers(-self.periods // 2, day.periods - self.periods // 2))
        first = min(max(first, 0), day.periods - self.periods)
        day = replace(
            day,
            past=np.concatenate([day.past, day.requests[:first]]),
            requests=day.requests[first : first + self.periods],
            up=day.up[first : first + self.periods],
            start_s=day.start_s + first * day.base.setting.duration_s,
        )
        if redraws and self.limited and isinstance(demand, DailyDemand):
            return Segment(day, demand.redraw(day.base, range(first, first + self.periods), key, redraws))
        return Segment(day)

    def examples(self, random: np.random.Generator) -> Array:
        """Some of one segment's periods as `forecast_loss` takes them, (N, K, U, FEATURES + 3)."""
        day, batch, seen, pools = self.draw(random).day, self._batch, self._first, self.pools
        row = batch.all_rows[:1]
        batch.load([day], row)
        found = []
        commit = np.full(batch.size, seen["placement"].size)
        taught = max(self.periods - 8, 1)  # the last periods have too little future
        for t in range(taught):
            if t == 0 or random.random() < _SHOWN_SHARE:
                long_run = discounted_mean(day.requests[t:])
                targets = (seen["request_size"][:, None] * one for one in (day.requests[t], long_run))
                found.append(np.dstack([*examples_of(seen, pools), *targets]))
            batch.step(commit, row)
        return np.stack(found, dtype=np.float32)

    def costs(self, segment: Segment, network: HedgingNetwork, variants: Sequence[Coefficients]) -> Floats:
        """What the segment costs under each variant, past the first period's filling."""
        day, batch, seen = segment.day, self._batch, self._batch.observation
        batch.load([day] * batch.size, batch.all_rows)
        topology = network.topology(self._first)
        messages, risks, traffic = new_state(len(self._first["size"]), topology.graph)
        margins, costs = np.zeros_like(seen["placement"]), np.zeros(batch.size)
        for t in range(day.periods):
            period = network.period(self._first, topology)  # the forecast is the same in every row
            for row, coefficients in enumerate(variants):
                period.migration_cost[:] = seen["migration_cost"][row]
                period.committed[:] = seen["committed"][row]
                pass_messages(topology.graph, period, coefficients, messages, risks, traffic)
                margins[row] = messages.margin.T
            additions, editing = addition_logits(margins), batch.all_rows
            while len(editing):
                actions = edit_logits(additions, seen["placement"], seen["action_mask"]).argmax(1)
                editing = editing[actions[editing] < additions.shape[1]]
                if len(editing):
                    batch.step(actions, editing)
            if t == 0 and day.periods > 1:
                batch.step(actions, batch.all_rows)  # every row's action is now the commit
            else:
                costs += self._commit(segment, t, actions)
        return costs

    def _commit(self, segment: Segment, t: int, actions: Array) -> Floats:
        """What the environment charges each row for the period, less the noise that redraws reveal."""
        batch = self._batch
        placements, before = [batch.placement(row) for row in range(batch.size)], batch.cost.copy()
        batch.step(actions, batch.all_rows)
        cost: Floats = batch.cost - before
        if segment.redrawn is not None:
            period = segment.day.instance(t)
            noise = {
                key: delivery_noise(period, self._lp, segment.redrawn[t], placement)
                for key, placement in {one.tobytes(): one for one in placements}.items()
            }
            cost -= [noise[one.tobytes()] for one in placements]
        return cost

    @cached_property
    def _lp(self) -> Simplex:
        return Simplex.of(self._batch.setting)


class SegmentSource(DaySource):
    forecast: Frequency = 1
    """How many segments it gives each round of that stage, on average."""
    evolution: Frequency = 1
    """Likewise for each step of that stage."""


class Forecasting(Strict):
    steps: Count = 0
    """Gradient steps."""
    learning_rate: Rate = 5e-3
    batch: Size = 1024
    round: Size = 250
    """Steps on each set of fresh examples."""


class Evolution(Strict):
    steps: Count = 0
    """Updates of the layers' weights."""
    learning_rate: Rate = 0.05
    noise: Rate = 0.25
    """The standard deviation of a trial's change to each weight."""
    pairs: Annotated[Size, Field(le=1024)] = 4
    """Of opposite trials on each segment."""
    clip: Rate = 0.02
    """The most that one pair counts for, as a share of its cost. A rare overflow would drown the others."""
    redraws: Annotated[Count, Field(le=1024)] = 16
    """Under link limits, how many draws of each period's demand its delivery is averaged over."""


class HedgingRecipe(Recipe):
    network: Shape = Shape(width=64, layers=24)
    periods: Size = 32
    """In a segment."""
    sources: Annotated[tuple[SegmentSource, ...], Field(min_length=1)] = (SegmentSource(),)
    forecast: Forecasting = Forecasting()
    evolution: Evolution = Evolution()


class HedgingLearner(Learner[HedgingRecipe]):
    recipe_type = HedgingRecipe
    policy_type = HedgingPolicy
    agent: HedgingAgent

    def __init__(self, recipe: HedgingRecipe, plan: Plan) -> None:
        super().__init__(recipe, plan)
        self._forecasting = torch.optim.Adam(self.agent.network.forecaster.parameters(), fused=True)
        self._evolving = torch.optim.Adam([self.agent.network.weights], betas=(0.8, 0.99))
        for stage in ("forecast", "evolution"):
            if getattr(recipe, stage).steps and not any(getattr(source, stage) for source in recipe.sources):
                raise InputError(f"sources: the stage {stage} has steps, but no source gives it a segment")
        rows = 2 * recipe.evolution.pairs
        self._sources = [Segments(*one.environment(plan), recipe.periods, rows) for one in recipe.sources]

    @classmethod
    def untrained(cls, recipe: HedgingRecipe, details: Mapping[str, Any]) -> HedgingAgent:
        return HedgingAgent(HedgingNetwork(**recipe.network.model_dump()))

    def _chosen(self, stage: str, random: np.random.Generator) -> list[Segments]:
        """Each source as often as the stage wants it, with fractions rounded at random. Never none."""
        wanted = np.array([getattr(source, stage) for source in self.recipe.sources])
        counts = (wanted + random.random(len(wanted))).astype(int)
        chosen = [self._sources[i] for i in np.repeat(np.arange(len(counts)), counts)]
        return chosen or [self._sources[wanted.argmax()]]

    def stages(self) -> list[Stage]:
        return [
            Stage("forecast", self.recipe.forecast.steps, [self._forecasting], self._learn_demand),
            Stage("evolution", self.recipe.evolution.steps, [self._evolving], self._evolve),
        ]

    def _learn_demand(self, done: float, random: np.random.Generator) -> int:
        settings, forecaster = self.recipe.forecast, self.agent.network.forecaster
        chosen = self._chosen("forecast", random)
        examples = {
            days: torch.from_numpy(np.concatenate([days.examples(random) for _ in range(count)]))
            for days, count in Counter(chosen).items()
        }
        # A round has one learning rate throughout: that of its middle.
        midway = min(done + settings.round / settings.steps / 2, (1 + done) / 2)
        set_rate(self._forecasting, settings.learning_rate, midway)
        for _ in range(settings.round):
            # Sources differ in shape, so each step has one. A batch is made of whole periods.
            days = chosen[random.integers(len(chosen))]
            periods = math.ceil(settings.batch / max(examples[days][0, ..., 0].numel(), 1))
            batch = examples[days][random.integers(len(examples[days]), size=periods)]
            loss = forecast_loss(forecaster, batch, torch.from_numpy(days.pools))
            self._forecasting.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(forecaster.parameters(), 1.0)
            self._forecasting.step()
            self.plan.logger.record_mean("train/forecast_loss", loss.item())
        return settings.round

    def _trials(self, days: Segments, random: np.random.Generator) -> tuple[Array, Array]:
        """Random directions, and how much more a segment costs along each than against it, as a share."""
        settings, network = self.recipe.evolution, self.agent.network
        directions = random.standard_normal((settings.pairs, COUNT))
        changes = settings.noise * np.concatenate([directions, -directions])
        variants = [network.coefficients(days.limited, change) for change in changes]
        along, against = days.costs(days.draw(random, settings.redraws), network, variants).reshape(2, -1)
        excess = (along - against) / np.maximum(along + against, 1e-300)
        return directions, excess.clip(-settings.clip, settings.clip)

    def _evolve(self, done: float, random: np.random.Generator) -> int:
        gradient = np.zeros((2, COUNT), np.float32)
        for days in self._chosen("evolution", random):
            directions, excess = self._trials(days, random)
            gradient[int(days.limited)] += excess @ directions
            self.plan.logger.record_mean("train/cost_difference", float(np.abs(excess).mean()))
        self.agent.network.weights.grad = torch.from_numpy(gradient)
        set_rate(self._evolving, self.recipe.evolution.learning_rate, done)
        self._evolving.step()
        return 1

    def model(self) -> Any:
        env = self.plan.environments(1, np.random.default_rng(0), compact=False)
        return self._sb3_model(MaskablePPO, env, gamma=1.0, policy_kwargs=self.recipe.network.model_dump())
