"""A user's expressions for the tail, worked out for posterior draws at any sites and days.

New sites go after the stations. So a variable with a value per site keeps the stations' draws and
gets more from its prior, which for ``pm.gp.Latent`` is exactly its conditional.
"""

import functools
import threading
from collections.abc import Callable

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import constant_fold
from pytensor.graph import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.subtensor import AdvancedSubtensor
from pytensor.tensor.variable import TensorVariable

from ...messages import listed
from ..points import Days, Sites
from ..unknowns import Values
from .data import BOTH, PLACES, TIME
from .model_copy import ModelCopy, at_cells

_VALUES_AT_ONCE = 20_000_000
_CURE = (
    "Write whatever differs between sites or days with bl.model_data's arrays, give variables "
    'with a value per site dims="site", and take means and spreads of the data as plain numbers.'
)


def _turns(rows: np.ndarray) -> list[np.ndarray]:
    """Groups of days that can each take their own row at once. Row 0 goes apart, so that it or
    row 1 is always left alone, and can show that nothing else moved."""
    turn = 2 * pd.Series(rows).groupby(rows).cumcount().to_numpy() + (rows == 0)
    return [np.flatnonzero(turn == number) for number in np.unique(turn)]


class Expressions:
    """Draws are the values of the free variables by name, with the draws on a first axis."""

    def __init__(self, model: ModelCopy) -> None:
        self._model = model
        tensors = model.tensors
        self._lock = threading.Lock()
        self._free = tensors["free"]
        inputs = set(ancestors(tensors["linked"].values()))
        self.covariates = {
            name: covariate
            for name, covariate in model.covariates.items()
            if tensors["data"].get(covariate.data_name) in inputs
        }
        self._data = [
            *(tensors["data"][c.data_name] for c in self.covariates.values()),
            tensors["length"]["site"],
        ]
        nodes = [v.owner for v in inputs if v.owner and isinstance(v.owner.op, AdvancedSubtensor)]
        indices = set(ancestors([index for node in nodes for index in node.inputs[1:]]))
        self._indices = {
            n for n, data in zip(self.covariates, self._data, strict=False) if data in indices
        }
        self.day_count, self.station_count = (len(model.coords[dim]) for dim in BOTH)
        self._parameters = functools.cache(self._parameters_of)
        self._growth = functools.lru_cache(8)(self._growth_at)

    def __reduce__(self) -> tuple:
        return Expressions, (self._model,)

    def _function(self, outputs: list[TensorVariable], *more: TensorVariable) -> Callable:
        """(draws, data, more) → the outputs, with a first axis that is 1 if no draw moves them."""
        tensors = self._model.tensors
        batched = {
            rv: pt.tensor(dtype=rv.dtype, shape=(None, *rv.type.shape))
            for rv in self._free.values()
        }
        swapped = {data: data.type() for data in self._data}
        known = {rv: tensors["value"][name] for name, rv in tensors["observed"].items()}
        moved = vectorize_graph(outputs, batched | swapped | known)
        function = pytensor.function(
            [*batched.values(), *swapped.values(), *more],
            [pt.atleast_Nd(new, n=old.ndim + 1) for new, old in zip(moved, outputs, strict=True)],
            mode="FAST_COMPILE",
            on_unused_input="ignore",
            allow_input_downcast=True,
        )

        def call(draws: Values, data: list, *arguments: np.ndarray) -> list[np.ndarray]:
            with self._lock, np.errstate(all="ignore"):
                return function(*(draws[name] for name in self._free), *data, *arguments)

        return call

    @functools.cached_property
    def _linked(self) -> Callable:
        rows, columns = pt.lvector(), pt.lvector()
        outputs = [
            pt.atleast_2d(at_cells(expression, rows[:, None], columns[None, :]))
            for expression in self._model.tensors["linked"].values()
        ]
        return self._function(outputs, rows, columns)

    @functools.cached_property
    def _field(self) -> Callable:
        return self._function(list(self._model.tensors["field"].values()))

    def field(self, draws: Values) -> Values:
        outputs = (
            self._field(draws, self._data_at(None, None)) if self._model.tensors["field"] else []
        )
        count = len(next(iter(draws.values())))
        return {
            name: np.broadcast_to(values, count)
            for name, values in zip(self._model.tensors["field"], outputs, strict=True)
        }

    def prior_draws(self, count: int, rng: np.random.Generator) -> Values:
        """A flat prior, which cannot be drawn from, counts as a standard normal."""
        variables = list(self._free.values())
        improper = {"flat": pm.Normal, "half_flat": pm.HalfNormal}
        flat = {
            rv: improper[rv.owner.op.name].dist(shape=self._shape(rv, {}))
            for rv in variables
            if rv.owner.op.name in improper
        }
        variables = graph_replace(variables, flat, strict=False) if flat else variables
        drawn = pm.draw(variables, count, rng, mode="FAST_COMPILE")
        return dict(zip(self._free, drawn, strict=True))

    def _data_at(self, new: Sites | None, days: Days | None) -> list:
        """With new sites after the stations, and each of the days in place of its row."""
        count = 0 if new is None else len(new)
        data = []
        for name, covariate in self.covariates.items():
            values = covariate.values
            is_set = days is not None and name in days.table and "time" in covariate.dims
            if new is not None and covariate.dims != TIME:
                if name == PLACES:
                    more = new.places
                elif is_set:
                    more = np.zeros(count, values.dtype)
                else:
                    more = covariate.encoded(new.table.reindex(columns=[name])[name])
                if covariate.dims == BOTH:
                    values = np.hstack([values, np.tile(more, (len(values), 1))])
                else:
                    values = np.concatenate([values, more])
            if days is not None and is_set:
                values = values.copy()
                values.T[..., days.row] = covariate.encoded(days.table[name])
            if name in self._indices and not np.isin(values, covariate.values).all():
                raise ValueError(
                    f"Your model picks an effect by {name}, and has fitted none for "
                    f"{listed(np.setdiff1d(values, covariate.values))}. Use the records' values."
                )
            data.append(values)
        return [*data, np.asarray(self.station_count + count)]

    def _growth_at(self, count: int) -> dict[str, tuple]:
        """The shape of each variable that grows with that many new sites."""
        stand_ins = {self._data[-1]: pt.constant(self.station_count + count, dtype="int64")}
        for data, covariate in zip(self._data, self.covariates.values(), strict=False):
            dims = zip(covariate.values.shape, covariate.dims, strict=True)
            stand_ins[data] = pt.zeros([n + count * (dim == "site") for n, dim in dims], data.dtype)
        used = set(ancestors(self._model.tensors["linked"].values()))
        shapes = {}
        for name, rv in self._free.items():
            if rv in used and rv.ndim:
                shape = self._shape(rv, stand_ins)
                if shape != self._shape(rv, {}):
                    shapes[name] = shape
        self._require_no_potential(list(shapes))
        return shapes

    def _require_no_potential(self, per_site: list[str]) -> None:
        """New sites draw from a variable's own distribution, which a potential is no part of."""
        for name, potential in self._model.tensors["potential"].items():
            inputs = set(ancestors([potential], blockers=self._free.values()))
            if shaped := [each for each in per_site if self._free[each] in inputs]:
                raise ValueError(
                    f"The potential {name!r} is part of the prior of {listed(shaped)}, which has a "
                    "value per station, and a potential cannot be drawn from at new sites. Write "
                    "that prior as a distribution, such as pm.Normal or pm.gp.Latent."
                )

    @staticmethod
    def _shape(rv: TensorVariable, stand_ins: dict) -> tuple:
        (shape,) = constant_fold([rv.shape], raise_not_constant=False)
        if not isinstance(shape, np.ndarray):
            shape = graph_replace(shape, stand_ins, strict=False).eval(mode="FAST_COMPILE")
        return tuple(shape.tolist())

    def _parameters_of(self, name: str) -> Callable:
        rv = self._free[name]
        if not isinstance(rv.owner.op, RandomVariable) or rv.owner.op.ndim_supp:
            raise ValueError(
                f"{name} has a value per station, and its distribution cannot be carried to new "
                "sites. Build it from pm.Normal variables, pm.gp.Latent or pm.gp.HSGP."
            )
        parameters = rv.owner.op.dist_params(rv.owner)
        return self._function([pt.atleast_Nd(p, n=rv.ndim) for p in parameters])

    def _grown(self, draws: Values, data: list, count: int, rng: np.random.Generator) -> Values:
        draws = dict(draws)
        for name, shape in self._growth(count).items():
            parameters = self._parameters(name)(draws, data)
            known = draws[name]
            draws[name] = self._free[name].owner.op.rng_fn(rng, *parameters, (len(known), *shape))
            draws[name][tuple(map(slice, known.shape))] = known
        return draws

    def _evaluated(self, draws: Values, data: list, rows: np.ndarray, sites: int) -> np.ndarray:
        """On (role, draw, row, site)."""
        shape = len(next(iter(draws.values()))), len(rows), sites
        function = self._linked
        try:
            outputs = function(draws, data, rows, np.arange(sites))
        except (ValueError, IndexError, AssertionError, TypeError) as error:
            raise ValueError(
                f"Your model's expressions do not fit {self.day_count} days and {sites} sites "
                f"({str(error).splitlines()[0]}). {_CURE}"
            ) from error
        return np.array([np.broadcast_to(output, shape) for output in outputs])

    def recorded(self, draws: Values, rows: np.ndarray, shift: int = 0) -> Values:
        """Each role on (draw, day, station), on these of the records' days, and with the
        covariates on time moved round by ``shift`` days."""
        data = self._data_at(None, None)
        for j, covariate in enumerate(self.covariates.values()):
            data[j] = np.roll(data[j], shift) if covariate.dims == TIME else data[j]
        outputs = self._evaluated(draws, data, rows, self.station_count)
        return dict(zip(self._model.tensors["linked"], outputs, strict=True))

    def linked(
        self, draws: Values, new: Sites | None, days: list[Days], rng: np.random.Generator
    ) -> Values:
        """Each role on (draw, day, site): these days, at the stations and then the new sites."""
        sites = self.station_count + (0 if new is None else len(new))
        total = len(next(iter(draws.values())))
        parts = []
        batches = [part.take(rows) for part in days for rows in _turns(part.row)]
        firsts = np.cumsum([0, *map(len, days)])
        order = [
            first + rows
            for first, part in zip(firsts, days, strict=False)
            for rows in _turns(part.row)
        ]
        inputs = [self._data_at(new, batch) for batch in batches]
        step = max(_VALUES_AT_ONCE // (sites * max(sites, firsts[-1]) + self.day_count), 1)
        for start in range(0, total, step):
            chunk = {name: draws[name][start : start + step] for name in self._free}
            grown = chunk if new is None else self._grown(chunk, inputs[0], len(new), rng)
            by_batch = []
            for batch, data in zip(batches, inputs, strict=True):
                untouched = np.array([int(batch.row[0] == 0)])
                linked = self._evaluated(grown, data, np.append(batch.row, untouched), sites)
                if not start:
                    self._require_unmoved(
                        chunk, untouched, linked[:, :1, -1:, : self.station_count]
                    )
                by_batch.append(linked[:, :, :-1])
            parts.append(np.concatenate(by_batch, axis=2)[:, :, np.argsort(np.concatenate(order))])
        whole = np.concatenate(parts, axis=1)
        if not np.isfinite(whole).all():
            used = listed(self.covariates)
            raise ValueError(
                f"Your model's tail is not finite at these sites or days: check {used}."
            )
        return dict(zip(self._model.tensors["linked"], whole, strict=True))

    def _require_unmoved(self, draws: Values, row: np.ndarray, after: np.ndarray) -> None:
        before = self.recorded({name: values[:1] for name, values in draws.items()}, row)
        if not np.allclose(after, list(before.values()), rtol=1e-6, atol=1e-6):
            raise ValueError(
                "Other sites or days change your model's tail at the stations on the records' "
                f"days, as x - x.mean() would, so it cannot predict them. {_CURE}"
            )
