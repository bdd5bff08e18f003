"""What all readers share: the user's answers to what files leave open, and notes on what was done."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from sdncc_env.errors import InputError, require_choice
from sdncc_env.progress import Progress, silent
from sdncc_env.scenarios.units import DIMENSION_OF, factor, time_unit_s

LOGGER = logging.getLogger("sdncc_env")

NO_COLUMN = "none"
"""As a title in `--column`: the file has no such column."""

OF_DAYS = "in a day, "
"""Begins the notes that hold only of a scenario, since an instance has no series."""

_MOST_LISTED = 5


@dataclass(frozen=True)
class ImportContext:
    """The options of `sdncc import` that say how to read files, and the notes so far."""

    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of bare numbers, by column."""
    columns: Sequence[str] = ()
    """A table's titles, by position."""
    column: Mapping[str, str] = field(default_factory=dict)
    """The title that a column goes by."""
    progress: Progress = silent
    notes: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    """The keys of `column` that some file had a use for."""
    files: str | None = None
    skip_blank: bool = False

    def __post_init__(self) -> None:
        if self.encoding is not None:
            require_encoding(self.encoding)
        if self.decimal is not None:
            require_choice("decimal mark", self.decimal, ("point", "comma"))
        if self.date_order is not None:
            require_choice("date order", self.date_order, ("dmy", "mdy"))
        if self.files is not None:
            require_choice("way to join files", self.files, ("consecutive", "simultaneous"))
        for column, unit in self.units.items():
            require_choice("column for a unit", column, DIMENSION_OF)
            if column == "time":
                time_unit_s(unit)
            else:
                factor(unit, DIMENSION_OF[column])
        if isinstance(self.columns, str):
            object.__setattr__(self, "columns", self.columns.split(","))
        if not isinstance(self.columns, Sequence) or not all(isinstance(c, str) for c in self.columns):
            raise InputError("columns must list titles by position; to name one by its title, use column")
        if not isinstance(self.column, Mapping) or not all(isinstance(c, str) for c in self.column.values()):
            raise InputError('column must give titles by column, as in {"service": "url"}')

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def log_notes(self) -> None:
        for note in self.notes:
            LOGGER.info(note)

    def rules_out(self, column: str) -> bool:
        """Whether the user has said that there is no such column."""
        return self.column.get(column) == NO_COLUMN

    def require_columns_used(self) -> None:
        for column, title in self.column.items():
            if column not in self.used and title != NO_COLUMN:
                raise InputError(f"--column {column}={title}: no file that takes a {column} has this title")


def require_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {name!r}") from None
    return name


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str]) -> str:
    """The first few names, quoted so that they stay text."""
    quoted = [repr(name[:60]) for name in names]
    rest = len(quoted) - _MOST_LISTED
    return ", ".join(quoted[:_MOST_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")
