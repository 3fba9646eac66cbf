"""Prepared arrays in typed, frozen bundles, which a graph can hold as its inputs."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pytensor

from ..maths.namespace import Array


@dataclass(frozen=True)
class Inputs:
    """Each field is an array, a number, None, other ``Inputs``, or a tuple of those."""

    def mapped(self, function: Callable[[str, Array], Array]) -> Self:
        """A copy with each array replaced by ``function(its path, it)``."""
        return _mapped(self, function, "")

    def arrays(self) -> dict[str, Array]:
        """Every array by its path."""
        return dict(_leaves(self, ""))

    def shared(self) -> Self:
        """With PyTensor's shared variables for arrays, so that compiled code serves other data.

        Single numbers share one vector, since each variable makes nutpie compile for longer.
        """
        numbers = {path: value for path, value in self.arrays().items() if not np.ndim(value)}
        name, position = type(self).__name__, {path: j for j, path in enumerate(numbers)}
        packed = pytensor.shared(np.array(list(numbers.values()), float), name)

        def variable(path: str, array: Array) -> Array:
            if path in position:
                return packed[position[path]]
            return pytensor.shared(_typed(array), f"{name}_{path}", borrow=True)

        return self.mapped(variable)

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)


def _typed(value: Array) -> np.ndarray:
    """One dtype and layout, since each other would compile the graph again."""
    dtype = np.int64 if np.asarray(value).dtype.kind in "iu" else float
    return np.asarray(value, dtype, order="C")


def _leaves(item: Any, path: str) -> Iterator[tuple[str, Array]]:
    if isinstance(item, Inputs):
        for field in dataclasses.fields(item):
            yield from _leaves(getattr(item, field.name), f"{path}_{field.name}")
    elif isinstance(item, tuple):
        for j, part in enumerate(item):
            yield from _leaves(part, f"{path}_{j}")
    elif item is not None:
        yield path.lstrip("_"), item


def _mapped(item: Any, function: Callable[[str, Array], Array], path: str) -> Any:
    if isinstance(item, Inputs):
        names = [field.name for field in dataclasses.fields(item)]
        return item.replace(
            **{n: _mapped(getattr(item, n), function, f"{path}_{n}") for n in names}
        )
    if isinstance(item, tuple):
        return tuple(_mapped(part, function, f"{path}_{j}") for j, part in enumerate(item))
    return None if item is None else function(path.lstrip("_"), item)
