"""Named arrays in an .npz file. Reading one never unpickles, so it runs no code."""

import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sdncc_env import InputError
from sdncc_env.arrays import Array
from sdncc_env.files import blame, replacing
from sdncc_env.inputs import as_input


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    # np.savez takes `allow_pickle` only from numpy 2.2, and stores it as an array before that.
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, np.asarray(array), allow_pickle=False)


def read_arrays(path: Path) -> dict[str, Array]:
    with blame(path), as_input(path).open("rb") as file:
        try:
            arrays = dict(np.lib.npyio.NpzFile(file, allow_pickle=False))
        except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"not a file of plain arrays: {error}") from None
    arrays.pop("allow_pickle", None)  # which sdncc 0.1.0 stored under numpy 2.0 and 2.1
    return arrays
