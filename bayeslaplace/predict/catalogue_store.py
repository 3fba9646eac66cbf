"""Streaming a catalogue to Zarr, one chunk at a time, so that a stopped run resumes."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..messages import require_extra


def write_catalogue(
    catalogue: xr.Dataset, path: str | os.PathLike[str], *, client: Any = None
) -> xr.Dataset:
    """Compute a lazy catalogue into a Zarr store, and open the result.

    After an interruption, the same call with the same seed computes only what is missing. Until
    it ends, the store's attribute ``complete`` is False, and ``written`` marks the finished years.

    Parameters
    ----------
    catalogue
        From ``fit.catalogue``, with any lazy variables of your own that start with ``year``.
    path
        A folder that every worker can reach.
    client
        A Dask client. Without one, Dask's current scheduler does the work.
    """
    dask, zarr = require_extra("dask", "dask"), require_extra("zarr", "dask")
    store = Path(path).expanduser().resolve()
    lazy = {name: v.data for name, v in catalogue.data_vars.items() if v.chunks}
    if not lazy or any(catalogue[name].dims[0] != "year" for name in lazy):
        raise ValueError(
            "A catalogue is lazy, with 'year' first in each variable: see fit.catalogue."
        )
    lengths = next(iter(lazy.values())).chunks[0]
    lazy = {name: array.rechunk((max(lengths), *array.shape[1:])) for name, array in lazy.items()}
    identity = dask.base.tokenize(sorted((str(n), a.name) for n, a in lazy.items()))
    length = max(lengths)
    if not store.exists():
        _create(
            catalogue.chunk({**dict.fromkeys(catalogue.dims, -1), "year": length}),
            store,
            identity,
            length,
        )
    try:
        group = zarr.open_group(store, mode="r+")
    except (OSError, ValueError):
        group = None
    if group is None or group.attrs.get("identity") != identity:
        raise FileExistsError(
            f"{store} holds something other than this catalogue. Choose another path or, to "
            "resume, make the catalogue from the same fit with the same arguments and seed."
        )
    blocks = {name: array.to_delayed().ravel() for name, array in lazy.items()}
    tasks = [
        dask.delayed(_write, pure=False)(
            store, int(number) * length, {n: b[number] for n, b in blocks.items()}
        )
        for number in np.flatnonzero(group["written"][::length] == 0)
    ]
    dask.compute(*tasks, scheduler=client)
    group.attrs["complete"] = True
    return xr.open_zarr(store, consolidated=False)


def _create(catalogue: xr.Dataset, store: Path, identity: str, length: int) -> None:
    """The empty store appears whole, or not at all."""
    template = catalogue.assign_coords({name: c.compute() for name, c in catalogue.coords.items()})
    template = template.assign(written=("year", np.zeros(catalogue.sizes["year"], "i1")))
    template.attrs = catalogue.attrs | {"identity": identity, "complete": False}
    draft = store.with_name(f".{store.name}.{os.getpid()}.draft")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not have a Zarr V3 specification")  # site labels
        encoding = {"written": {"chunks": (length,)}}
        template.to_zarr(draft, mode="w", compute=False, consolidated=False, encoding=encoding)
    draft.rename(store)


def _write(store: Path, first: int, blocks: dict[str, np.ndarray]) -> None:
    group = require_extra("zarr", "dask").open_group(store, mode="r+")
    for name, block in blocks.items():
        years = slice(first, first + len(block))
        group[name][years] = block
    group["written"][years] = 1  # last, so that a chunk cut short is made again
