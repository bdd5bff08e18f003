"""Cells on a Dask cluster. The scheduler hands a dead worker's cell to another."""

import pickle
import time
import uuid
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from typing import Any

from distributed import Client, KilledWorker

from sdncc_bench.cells import Cell, CellResult
from sdncc_bench.installation import INSTALLATION
from sdncc_env import InputError

_CONNECT_S = 10
_POLL_S = 0.2
_FATAL_STARTS = 2


def _remote_function() -> Callable[[bytes, str, str], CellResult | str]:
    """A nested function travels as code, so it runs whichever sdncc the worker has, or none."""

    def run_cell_on_worker(pickled_cell: bytes, wanted: str, topic: str) -> Any:
        from importlib import import_module

        from distributed import get_client, get_worker

        try:
            found = import_module("sdncc_bench.installation").INSTALLATION
        except ImportError as error:
            found = f"an older sdncc, or none that works ({error})"
        if found != wanted:
            return f"the worker {get_worker().address} has {found}"
        run_cell = import_module("sdncc_bench.cells").run_cell
        return run_cell(pickle.loads(pickled_cell), lambda: get_client().log_event(topic, "started"))

    return run_cell_on_worker


def run_on_cluster(
    cells: Sequence[Cell], address: str
) -> Generator[tuple[Cell, CellResult] | None, None, None]:
    """Yield each cell as it ends, and None while none does."""
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    function = _remote_function()
    topics = [f"sdncc-{uuid.uuid4().hex}" for _ in cells]
    submissions: Counter[int] = Counter()

    def submit(place: int) -> Any:
        submissions[place] += 1
        arguments = pickle.dumps(cells[place]), INSTALLATION, topics[place]
        return client.submit(function, *arguments, pure=False, priority=-place)

    def was_only_waiting(place: int) -> bool:
        """Dask blames every task that a dead worker held. Each other cell can be the cause once."""
        return len(client.get_events(topics[place])) < _FATAL_STARTS and submissions[place] <= len(cells)

    with client:
        futures = {submit(place): place for place in range(len(cells))}
        while futures:
            if not (ended := [future for future in futures if future.done()]):
                time.sleep(_POLL_S)
                yield None
            for future in ended:
                place = futures.pop(future)
                try:
                    outcome = future.result()
                except KilledWorker:
                    if was_only_waiting(place):
                        futures[submit(place)] = place
                        continue
                    outcome = CellResult(error="every worker that tried it died")
                except Exception as error:
                    outcome = CellResult.of(error)
                if isinstance(outcome, str):
                    raise InputError(
                        f"{outcome}, but this is {INSTALLATION}; install the same, and restart it"
                    )
                yield cells[place], outcome
