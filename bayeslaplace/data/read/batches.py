"""Every file of a source as a batch, with one variable and one label per station among them."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

import pandas as pd
import xarray as xr

from ...messages import listed, warn
from .. import limits
from ..positions import position_names
from . import names
from .dates import holds_records
from .formats import Readable, open_all
from .layout import read_records
from .ledger import Ledger
from .netcdf import fixed_fields, keep_cells, read_dataset, unmasked
from .options import Options
from .series import Batch, LacksVariable
from .table import Table

type Records = Readable | Iterable[Readable] | Mapping[str, Readable | Iterable[Readable]]


def read_batches(source: Records, options: Options, ledger: Ledger) -> list[Batch]:
    parts = source if isinstance(source, Mapping) and not isinstance(source, xr.Dataset) else None
    batches: list[Batch] = []
    lacking: dict[str, LacksVariable] = {}
    masks, size = [], 0
    for label, part in [(None, source)] if parts is None else parts.items():
        first = len(batches)
        for name, opened in open_all(part, options, holds_records, "records"):  # type: ignore[arg-type]
            try:
                if isinstance(opened, Table):
                    batches.append(read_records(opened, ledger))
                else:
                    batches.append(read_dataset(name, opened, options, ledger))
            except LacksVariable as error:
                if not isinstance(opened, Table) and options.mask in opened.variables:
                    masks.append(fixed_fields(name, opened, options))
                lacking[name] = error
                continue
            size += sum(one.values.size for one in batches[-1].series)
            limits.check_size("The source", size, limits.MAX_RECORDS, "records")
        if label is not None:
            _give_label(batches[first:], names.label(label))
    if lacking and not batches:
        raise next(iter(lacking.values()))
    if lacking and options.variable:
        warn(f"Passed over, since they do not hold {options.variable}: {listed(lacking)}.")
    if size == 0:
        raise ValueError(f"There are no records in {listed(b.name for b in batches) or 'it'}.")
    _check_one_variable(batches)
    _join_nameless([batch for batch in batches if batch.nameless], options)
    if options.mask:
        _apply_mask([batch for batch in batches if batch.variable], masks, options.mask, ledger)
    return batches


def _give_label(batches: list[Batch], label: str) -> None:
    for batch in batches:
        if len(batch.series) > 1:
            raise ValueError(
                f"{label} in the dict must be one station, but {batch.name} has "
                f"{listed(one.site for one in batch.series)}. If those are variables, choose one "
                "with variable=. If they are stations, give a list instead of a dict."
            )
        batch.relabel(label)
        batch.nameless = False


def _check_one_variable(batches: list[Batch]) -> None:
    """A download may be split by variable, and then no one file shows that there is a choice."""
    first: dict[str, str] = {}
    for batch in batches:
        if not batch.variable or batch.name.startswith("the Data"):
            continue
        if any(
            first.setdefault(one.site, batch.variable) != batch.variable for one in batch.series
        ):
            variables = listed(dict.fromkeys(batch.variable for batch in batches))
            raise ValueError(
                f"The files hold different variables: {variables}. Choose with variable=."
            )


def _join_nameless(batches: list[Batch], options: Options) -> None:
    """Files named by period may be one station's. A shared position settles that."""
    at: dict[tuple[float, ...], str] = {}
    stems = defaultdict(list)
    for batch in batches:
        (one,) = batch.series
        if one.site in options.stations:
            continue
        if batch.places is None or not (pair := position_names(batch.places)):
            stems[re.sub(r"(1[89]|20)\d\d([-_]?\d\d){0,2}", "", one.site)].append(one)
        elif (label := at.setdefault(tuple(batch.places[pair].iloc[-1]), one.site)) != one.site:
            warn(f"{batch.name} has the same position as {label}, and was read as that station.")
            batch.relabel(label)
    for alike in stems.values():
        spans = sorted((one.times.min(), one.times.max()) for one in alike)
        labels = dict.fromkeys(one.site for one in alike)
        if len(labels) > 1 and all(a[1] < b[0] for a, b in itertools.pairwise(spans)):
            warn(
                f"{listed(labels)} were read as separate stations, after their files' names, but "
                "cover different periods. If they are one, read them as {'its name': files}."
            )


def _apply_mask(batches: list[Batch], masks: list[pd.DataFrame], mask: str, ledger: Ledger) -> None:
    """The mask may come in another file than the records."""
    key = names.key(mask)
    known = [places for places in (*masks, *(b.places for b in batches)) if places is not None]
    for batch in batches:
        assert batch.places is not None
        for other in known:
            if (
                key not in batch.places
                and key in other
                and batch.places.index.isin(other.index).all()
            ):
                batch.places = batch.places.assign(**{key: other[key]})
        keep_cells(batch, unmasked(batch.name, batch.places, mask), ledger)
