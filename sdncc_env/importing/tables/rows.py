"""Blocks of rows whose cells are text, and those of a DataFrame or a Parquet file."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdncc_env.arrays import Array, Bools, Ints
from sdncc_env.errors import InputError
from sdncc_env.files import require_bytes
from sdncc_env.importing.context import ImportContext
from sdncc_env.importing.tables.columns import SAMPLE_ROWS, Header
from sdncc_env.importing.tables.text import require_ratio

Cells = Any
"""A pyarrow array of strings, with no nulls."""

_Value = TypeVar("_Value")

_BLOCK_CELLS = 2**19
_MOST_BLOCK_BYTES = 256 * 2**20
_PANDAS_INDEX = "__index_level_0__"


def as_cells(texts: Sequence[str]) -> Cells:
    try:
        return pa.array(texts, pa.string())
    except UnicodeError:
        return pa.array([text.encode(errors="backslashreplace") for text in texts], pa.string())


class Block(NamedTuple):
    lines: Ints
    cells: dict[str, Cells]

    def texts(self, column: str) -> list[str]:
        """Empty cells for a column that the table lacks."""
        return self.cells[column].to_pylist() if column in self.cells else [""] * len(self.lines)

    def only(self, is_kept: Sequence[bool] | Bools) -> "Block":
        mask = np.array(is_kept, np.bool_)
        return Block(self.lines[mask], {column: cells.filter(mask) for column, cells in self.cells.items()})

    def _parsed(self, column: str, parse: Callable[[str], _Value]) -> tuple[list[_Value], Ints]:
        """The value of each distinct cell, and which one each row has. An error names the line."""
        encoded = self.cells[column].dictionary_encode()
        distinct, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
        values: list[_Value] = []
        try:
            values.extend(map(parse, distinct))
        except InputError as error:
            cause = error if distinct[len(values)].strip() else "the cell is empty"
            line = self.lines[np.argmax(codes == len(values))]
            raise InputError(f"line {line}: {column}: {cause}") from None
        return values, codes

    def read(self, column: str, parse: Callable[[str], _Value]) -> list[_Value]:
        values, codes = self._parsed(column, parse)
        return [values[code] for code in codes.tolist()]

    def array(self, column: str, parse: Callable[[str], float]) -> Array:
        values, codes = self._parsed(column, parse)
        found: Array = np.array(values)[codes]
        return found

    def require_unique(self, names: Sequence[str]) -> None:
        first: dict[str, int] = {}
        for name, line in zip(names, self.lines.tolist(), strict=True):
            if first.setdefault(name, line) != line:
                raise InputError(f"line {line}: {name!r} is already on line {first[name]}")


def is_frame(source: object) -> bool:
    """A pandas DataFrame or Series, or another library's table that Arrow can read."""
    return hasattr(source, "reset_index") or hasattr(source, "__arrow_c_stream__")


def is_parquet(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(5) == b"PAR1\x15"


@contextmanager
def _arrow_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError, OverflowError) as error:
        raise InputError(f"the table is damaged, or of a kind that cannot be read: {error!s:.200}") from None


def _from_pandas(frame: Any) -> Any:
    """An index that holds names or times becomes the first column."""
    frame = frame.to_frame(frame.name or "value") if hasattr(frame, "to_frame") else frame
    index = frame.index
    parts = [(str(title), frame.iloc[:, position]) for position, title in enumerate(frame.columns)]
    for level, name in reversed(list(enumerate(index.names))):
        values = index.get_level_values(level).to_series()
        if name not in frame.columns and (name is not None or values.dtype.kind not in "iu"):
            unnamed = "time" if values.dtype.kind in "Mm" else ""
            parts.insert(0, (unnamed if name is None else str(name), values))
    arrays = []
    for _, values in parts:
        try:
            array = pa.array(values, from_pandas=True)
        except (pa.ArrowException, ValueError, OverflowError):  # cells of mixed types
            array = None
        if array is None or isinstance(array.type, pa.ExtensionType):
            cells = zip(values, values.isna(), strict=True)
            array = as_cells(["" if is_missing else str(value) for value, is_missing in cells])
        arrays.append(array)
    return pa.table(arrays, names=[title for title, _ in parts])


def _as_text(values: Any) -> Cells:
    if pa.types.is_dictionary(values.type):
        distinct = _as_text(values.dictionary)
        require_bytes(pc.sum(pc.binary_length(distinct).take(values.indices)).as_py() or 0, _MOST_BLOCK_BYTES)
        return distinct.take(values.indices).fill_null("")
    if pa.types.is_duration(values.type):
        nanoseconds = _as_text(values.cast(pa.duration("ns")).cast(pa.int64()))
        return pc.binary_join_element_wise(nanoseconds, "ns", " ")
    if pa.types.is_nested(values.type):
        return as_cells(["" if value is None else str(value) for value in values.to_pylist()])
    text = values.cast(pa.string()).fill_null("")
    text.validate(full=True)
    return text


class FrameRows:
    """Its rows are numbered as the lines of the same table in CSV."""

    def __init__(self, source: Any, context: ImportContext, max_bytes: int) -> None:
        self._context = context
        self._name = source.name if isinstance(source, Path) else "DataFrame"
        self._file = self._table = None
        with _arrow_errors():
            if isinstance(source, Path):
                self._file = self._parquet(source, max_bytes)
                self._titles: list[str] = self._file.schema_arrow.names
                self._row_count = self._file.metadata.num_rows
            else:
                self._table = _from_pandas(source) if hasattr(source, "reset_index") else pa.table(source)
                self._titles = self._table.column_names
                self._row_count = len(self._table)
        if not self._titles:
            raise InputError("the table has no columns")
        self._order = sorted(range(len(self._titles)), key=lambda i: self._titles[i] != _PANDAS_INDEX)
        titles = [self._titles[i].replace(_PANDAS_INDEX, "") for i in self._order]
        first = next(self._batches(range(len(titles)), SAMPLE_ROWS), [])
        self.header = Header(1, ",", titles, self._transposed(first))

    @staticmethod
    def _parquet(path: Path, max_bytes: int) -> Any:
        """Strings stay as dictionaries until their size is known."""
        from pyarrow.parquet import ParquetFile

        layout = ParquetFile(path).metadata
        # The arrays are at least a byte for each cell, however well the cells pack.
        stored = sum(layout.row_group(i).total_byte_size for i in range(layout.num_row_groups))
        size = max(stored, layout.num_rows * layout.num_columns)
        require_bytes(size, max_bytes)
        require_ratio(size, path.stat().st_size)
        leaves = map(layout.schema.column, range(layout.num_columns))
        strings = [leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY"]
        return ParquetFile(path, read_dictionary=strings, buffer_size=2**20, pre_buffer=False)

    def _batches(self, positions: Sequence[int], rows: int | None = None) -> Iterator[list[Cells]]:
        rows = rows or max(1, min(2**16, _BLOCK_CELLS // len(positions)))
        stored = [self._order[position] for position in positions]
        with _arrow_errors():
            if self._file is not None:
                titles = [self._titles[i] for i in stored]
                batches = self._file.iter_batches(rows, columns=[*dict.fromkeys(titles)], use_threads=False)
                arrays = ([batch.column(title) for title in titles] for batch in batches)
            else:
                assert self._table is not None
                arrays = (batch.columns for batch in self._table.select(stored).to_batches(rows))
            yield from ([_as_text(values) for values in batch] for batch in arrays if len(batch[0]))

    @staticmethod
    def _transposed(columns: list[Cells]) -> list[list[str]]:
        return [list(row) for row in zip(*(cells.to_pylist() for cells in columns), strict=True)]

    def grid(self) -> Iterator[list[str]]:
        """The titles, and then each row."""
        yield self.header.titles
        for columns in self._batches(range(len(self._titles))):
            yield from self._transposed(columns)

    def blocks(self, positions: Mapping[str, int], keys: Sequence[int], activity: str) -> Iterator[Block]:
        done = 0
        for columns in self._batches(list(positions.values())):
            lines = np.arange(len(columns[0])) + done + 2
            done += len(lines)
            self._context.progress(f"{activity} {self._name}", done, self._row_count)
            yield Block(lines, dict(zip(positions, columns, strict=True)))
