"""Traffic matrices, one or a series. A node's traffic is what starts or ends there, in any one unit."""

from statistics import median_low
from typing import Any, NamedTuple

import numpy as np

from sdncc_env.arrays import Floats
from sdncc_env.errors import InputError
from sdncc_env.files import blame
from sdncc_env.importing.context import OF_DAYS, ImportContext
from sdncc_env.importing.demand.traffic_files import TrafficReader
from sdncc_env.importing.names import Names
from sdncc_env.importing.tables.table import label_of, list_tables
from sdncc_env.importing.tables.times import DAY_S
from sdncc_env.model.network import require_within
from sdncc_env.scenarios import units
from sdncc_env.scenarios.given import MAX_TIMELINE_CELLS, TrafficSeries

DEFAULT_STEP = "5 min"


class Traffic(NamedTuple):
    weights: Floats  # (nodes,) the mean over time
    time_s: Floats
    by_time: Floats  # (T, nodes)

    def series(self, nodes: list[int], context: ImportContext) -> TrafficSeries | None:
        """These nodes' traffic at even steps. Gaps are bridged, but whole days with no matrix are cut."""
        if len(self.time_s) < 2:
            return None
        time_s, step_s = self.time_s.copy(), float(median_low(np.diff(self.time_s)))
        cut_s = np.zeros(len(time_s))
        if step_s < DAY_S:
            cut_s[1:] = np.maximum(np.diff(time_s) - step_s, 0) // DAY_S * DAY_S
        time_s -= cut_s.cumsum()
        steps = round((time_s[-1] - time_s[0]) / step_s) + 1
        require_within("times × users", steps * len(nodes), MAX_TIMELINE_CELLS)
        if steps > len(time_s) or time_s[-1] < self.time_s[-1]:
            context.note(f"{OF_DAYS}gaps between matrices are bridged, and whole days that have none are cut")
        even_s = time_s[0] + step_s * np.arange(steps)
        values = np.stack([np.interp(even_s, time_s, self.by_time[:, node]) for node in nodes], axis=1)
        means = values.mean(axis=0)
        context.note(f"{OF_DAYS}demand follows the traffic, in steps of {units.spell(step_s, 'time')}")
        factors = np.divide(values, means, np.ones_like(values), where=means > 0)
        gaps_s = tuple((time_s[cut_s > 0] - time_s[0]).tolist())
        return TrafficSeries(float(time_s[0] % DAY_S), step_s, factors, gaps_s)


def read_traffic(sources: Any, nodes: Names, context: ImportContext) -> Traffic:
    """From a file, or a list, folder or tar archive of them. Those with no times follow each other."""
    parts, cells = [], 0
    reader = TrafficReader(nodes, context)
    tables = list_tables(sources)
    for done, source in enumerate(tables):
        with blame(label_of(source)):
            for part in reader.parts(source):
                parts.append(part)
                require_within("times × nodes", cells := cells + part.traffic.size, MAX_TIMELINE_CELLS)
        context.progress("reading traffic matrices", done + 1, len(tables))
    if not any(part.traffic.any() for part in parts):
        raise InputError(f"{label_of(tables[0])}: the traffic matrices hold no traffic")
    traffic = np.concatenate([part.traffic for part in parts])
    if len(times := [part.time_s for part in parts if part.time_s is not None]) == len(parts):
        time_s = np.concatenate(times)
    else:
        step = context.units.get("time", DEFAULT_STEP)
        time_s = np.arange(len(traffic), dtype=np.float64) * units.time_unit_s(step)
        if len(traffic) > 1:
            context.note(
                f"took the matrices to follow each other in steps of {step}, from midnight (--unit time)"
            )
    is_measured = traffic.any(axis=1)
    time_s, row = np.unique(time_s[is_measured], return_inverse=True)
    by_time = np.zeros((len(time_s), traffic.shape[1]))
    np.add.at(by_time, row, traffic[is_measured])
    matrices = "1 matrix" if len(time_s) == 1 else f"{len(time_s):,} matrices"
    context.note(f"weighted the users by the traffic that starts or ends at them, in {matrices}")
    return Traffic(by_time.mean(axis=0), time_s, by_time)
