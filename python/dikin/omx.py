"""Matrices in OMX files. It needs the extra `omx`."""

import contextlib
from collections.abc import Mapping, Sequence

import h5py
import numpy as np
from numpy.typing import ArrayLike

from dikin._arrays import Array
from dikin._links import Id, identifier, name
from dikin._run import FilePath

__all__ = ["read", "read_matrix", "write"]


def _choose(group: h5py.Group, wanted: str | None, what: str, path: FilePath) -> h5py.Dataset:
    if wanted in list(group) or (wanted is None and len(group) == 1):
        return group[wanted or next(iter(group))]
    raise ValueError(f"{path}: name one of its {what}: {', '.join(group)}")


def read_matrix(path: FilePath, matrix: str | None = None) -> Array:
    """A matrix alone. A name is needed where there are several. Cells that its attribute `NA` marks are NaN."""
    with h5py.File(path, "r") as file:
        if "data" not in file:
            raise ValueError(f"{path}: it has no group `data`, so it is not an OMX file")
        dataset = _choose(file["data"], matrix, "matrices", path)
        values = np.asarray(dataset, dtype=np.float64)
        with contextlib.suppress(ValueError, TypeError):
            mark = float(np.ravel(dataset.attrs.get("NA", 0))[0])
            if mark != 0:
                values[np.asarray(dataset) == mark] = np.nan
        return values


def read(path: FilePath, matrix: str | None = None, lookup: str | None = None) -> tuple[Array, list[Id] | None]:
    """A matrix, and its zones if the file lists them. The two together can be given to `assign` as a demand."""
    values = read_matrix(path, matrix)
    with h5py.File(path, "r") as file:
        if lookup is None and not len(file.get("lookup", ())):
            return values, None
        return values, [identifier(name(zone)) for zone in _choose(file["lookup"], lookup, "lookups", path)[:]]


def write(path: FilePath, matrices: Mapping[str, ArrayLike], zones: Sequence[Id]) -> None:
    """Writes square matrices over these zones, which become the lookup `zone`."""
    arrays = {key: np.asarray(values, dtype=np.float64) for key, values in matrices.items()}
    shape = (len(zones), len(zones))
    if any(array.shape != shape for array in arrays.values()):
        raise ValueError(f"every matrix must have the shape {shape}")
    are_numbers = all(not isinstance(zone, str) for zone in zones)
    with h5py.File(path, "w") as file:
        file.attrs["OMX_VERSION"] = np.bytes_("0.2")
        file.attrs["SHAPE"] = np.array(shape, dtype=np.int32)
        for key, array in arrays.items():
            file.require_group("data").create_dataset(key, data=array, compression="gzip", compression_opts=1)
        file["lookup/zone"] = np.array(zones if are_numbers else [str(zone).encode() for zone in zones])
