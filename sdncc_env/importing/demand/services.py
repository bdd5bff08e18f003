"""The services table."""

from typing import NamedTuple

from sdncc_env.errors import InputError, unknown
from sdncc_env.files import blame
from sdncc_env.importing.context import ImportContext
from sdncc_env.importing.demand.log import SERVICE_TITLES, SIZE_TITLES, could_be_size
from sdncc_env.importing.names import fold, name_in
from sdncc_env.importing.tables.columns import Column
from sdncc_env.importing.tables.table import MAX_SHORT_TABLE_BYTES, Layout, Source, Table, label_of
from sdncc_env.importing.topology.sites import could_be_compute
from sdncc_env.model.description import MAX_SERVICES

MAX_LISTED_SERVICES = 2_000_000
"""With `--top`, which keeps only some."""

_COLUMNS = {
    "service": Column(
        f"{SERVICE_TITLES} name id", "url|uri|path (obj|object|item|video|file)id function|key"
    ),
    "kind": Column("type"),
    "size": Column("filesize", SIZE_TITLES),
    "workload": Column("workloadunits"),
    "deadline": Column(),
}
_LAYOUT = Layout(_COLUMNS, [("service",)], max_bytes=MAX_SHORT_TABLE_BYTES)
_IS_COMPUTE = {"content": False, "compute": True, "computation": True, "vm": True, "": None}


class Service(NamedTuple):
    name: str
    is_compute: bool = False
    size_bits: float | None = None
    workload_units: float | None = None
    deadline_s: float | None = None


def _is_compute(cell: str) -> bool | None:
    kind = fold(cell)
    if kind not in _IS_COMPUTE:
        raise unknown("kind", cell, ("content", "compute"))
    return _IS_COMPUTE[kind]


def read_services(source: Source, has_top: bool, context: ImportContext) -> list[Service]:
    """Where no kind is given, a service with a workload is a computation."""
    with blame(label_of(source)):
        table = Table(source, _LAYOUT, context)
        table.refuse_unread({"size": "is the size"}, could_be_size)
        advice = "; keep the most requested with --top"
        rows = table.whole(MAX_LISTED_SERVICES) if has_top else table.whole(MAX_SERVICES, advice)
        names = rows.read("service", name_in)
        rows.require_unique(names)
        kinds = rows.read("kind", _is_compute) if "kind" in table else [None] * len(names)
        if True in kinds:
            table.refuse_unread({"workload": "is a VM's workload"}, could_be_compute)
        figures = [table.figures(rows, column) for column in ("size", "workload", "deadline")]
        has_figures = any(map(any, figures))
        services = []
        for line, name, is_compute, size, workload, deadline in zip(
            rows.lines, names, kinds, *figures, strict=True
        ):
            if (is_compute, size, workload, deadline) == (None,) * 4 and has_figures:
                raise InputError(
                    f"line {line}: {name!r} stands alone; give its kind or size, or remove the line"
                )
            if is_compute is False and workload:
                raise InputError(f"line {line}: the content {name!r} cannot have a workload")
            services.append(Service(name, bool(is_compute or workload), size, workload, deadline))
        if None in kinds:
            table.note("took services of no kind to be contents, or computations if they have a workload")
        return services
