"""Measured series: files of `timestamp,value`."""

from pathlib import Path

import numpy as np

from sdncc_env.arrays import Floats
from sdncc_env.errors import InputError
from sdncc_env.files import PathLike, blame
from sdncc_env.importing.context import ImportContext
from sdncc_env.importing.demand.log import Needs
from sdncc_env.importing.demand.tally import tally_logs
from sdncc_env.importing.demand.users import Users
from sdncc_env.importing.names import Names
from sdncc_env.importing.tables.table import list_tables, stem_of


def read_series(folder: PathLike) -> dict[str, tuple[Floats, Floats]]:
    """Each table's increasing times in seconds and its values, by the file's name. Repeated times add up."""
    series, context = {}, ImportContext()
    one_user = Users(Names("node", ["all"]), np.ones(1))
    for path in map(Path, list_tables(folder)):
        with tally_logs(path, one_user, Needs(sizes=False, replay=True), context) as tally, blame(path):
            if len(tally.names) > 1:
                raise InputError("a file holds one series, as timestamp,value, but this has several services")
            if stem_of(path) in series:
                raise InputError("another file holds a series of this name")
            parts = [np.broadcast_arrays(rows.time_s, rows.requests) for rows in tally.rows()]
        times, values = np.concatenate(parts, axis=1)
        time_s, row = np.unique(times, return_inverse=True)
        series[stem_of(path)] = time_s, np.bincount(row, values).astype(np.float64)
    context.log_notes()
    return series
