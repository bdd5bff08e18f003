"""What every container of a table offers: a header, and blocks of rows whose cells are text."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa

from sdncc_env.arrays import Array, Bools, Ints
from sdncc_env.errors import InputError

Cells = Any
"""A pyarrow array of strings, with no nulls."""

_Value = TypeVar("_Value")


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
