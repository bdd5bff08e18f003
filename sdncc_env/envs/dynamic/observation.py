"""What an agent is shown of a day: the last few periods, fading averages of demand, and the time."""

from typing import Annotated, NamedTuple

from sdncc_env.arrays import Array, Bools, Floats, Floats32, Mask, inlined_kernel, inner_kernel
from sdncc_env.dynamic.clock import DAY_S
from sdncc_env.envs.observation import CEILING, InstanceView, demand_sum, per_mean
from sdncc_env.scenarios.sampler import Draws

RECENT_PERIODS = 3
HALF_LIVES = (2.0, 8.0, 32.0)
"""Of the averages, in periods."""
AVERAGES = len(HALF_LIVES)


class Clock(NamedTuple):
    period_s: float
    offsets_s: Floats  # (U,)
    start_s: Floats  # (size,)


class DayView(NamedTuple):
    """What the observation has besides an `InstanceView`, in its units."""

    history: Annotated[Floats32, RECENT_PERIODS - 1 + AVERAGES, "K", "U"]
    """The two periods before `demand`, then the averages."""
    request_size: Annotated[Floats32, "K"]  # the demand of one request
    migration_cost: Annotated[Floats32, "K", "S"]  # of a new copy, in the units of `copy_cost`
    placement: Annotated[Floats32, "K", "S"]
    committed: Annotated[Floats32, "K", "S"]
    room: Annotated[Floats32, 2, "S"]
    local_time: Annotated[Floats32, "U"]  # as a fraction of a day
    progress: Annotated[Floats32, 1]  # the fraction of the episode that is over
    action_mask: Annotated[Mask, "actions"]


class Memory(NamedTuple):
    """In requests, with a leading batch axis."""

    recent: Annotated[Floats, RECENT_PERIODS, "K", "U"]  # latest first
    averages: Annotated[Floats, AVERAGES, "K", "U"]
    weights: Annotated[Floats, AVERAGES]  # what each average's terms weigh in all


@inner_kernel
def remember(memory: Memory, row: int, periods: Floats) -> None:
    """Take in the requests of some periods, oldest first."""
    recent, averages, weights = memory.recent[row], memory.averages[row], memory.weights[row]
    for t in range(len(periods)):
        for i, half_life in enumerate(HALF_LIVES):
            weights[i] = weights[i] * 0.5 ** (1 / half_life) + 1
        # Loops over whole rows of one dimension compile to vector instructions.
        latest = periods[t].reshape(-1)
        for age in range(RECENT_PERIODS - 1, -1, -1):
            newer, older = recent[age - 1].reshape(-1), recent[age].reshape(-1)
            for cell in range(len(latest)):
                older[cell] = newer[cell] if age else latest[cell]
        for i in range(len(weights)):
            average, weight = averages[i].reshape(-1), weights[i]
            for cell in range(len(latest)):
                average[cell] += (latest[cell] - average[cell]) / weight


@inlined_kernel
def _show_scaled(requests: Floats, size_bits: Floats, per_bit: float, shown: Array) -> None:
    for k in range(requests.shape[0]):
        per_request = size_bits[k] * per_bit
        for u in range(requests.shape[1]):
            shown[k, u] = min(requests[k, u] * per_request, CEILING)


@inner_kernel
def show_demand(draws: Draws, memory: Memory, view: InstanceView, seen: DayView, row: int) -> float:
    """Show the remembered demand in units of the slowest average's mean. Returns the units per bit."""
    services, users = draws.requests.shape[1:]
    per_bit = per_mean(demand_sum(draws, row), services * users)
    size_bits, history = draws.size_bits[row], seen.history[row]
    for k in range(services):
        seen.request_size[row, k] = min(size_bits[k] * per_bit, CEILING)
    _show_scaled(memory.recent[row, 0], size_bits, per_bit, view.demand[row])
    for age in range(1, RECENT_PERIODS):
        _show_scaled(memory.recent[row, age], size_bits, per_bit, history[age - 1])
    for i in range(AVERAGES):
        _show_scaled(memory.averages[row, i], size_bits, per_bit, history[RECENT_PERIODS - 1 + i])
    return per_bit


@inlined_kernel
def show_fetch_costs(prices: Floats, holders: Bools, per_joule: float, shown: Array) -> None:
    """One service's `fetch_cost` at every server. It passes over the holders once, and they are all up."""
    servers = len(holders)
    for server in range(servers):
        shown[server] = min(prices[servers, server] * per_joule, CEILING)
    for source in range(servers):
        if holders[source]:
            own = shown[source]
            for server in range(servers):
                shown[server] = min(prices[source, server] * per_joule, shown[server])
            shown[source] = own


@inner_kernel
def show_time(clock: Clock, period: int, periods: int, seen: DayView, row: int) -> None:
    time_s = clock.start_s[row] + period * clock.period_s
    for u in range(len(clock.offsets_s)):
        seen.local_time[row, u] = (time_s + clock.offsets_s[u]) / DAY_S % 1
    seen.progress[row, 0] = period / periods
