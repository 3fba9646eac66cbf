"""Prepared arrays in typed, frozen bundles, which a graph can hold as its inputs."""

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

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

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)


def _leaves(item: Any, path: str) -> Iterator[tuple[str, Array]]:
    """It copies nothing, since every resample asks for its arrays."""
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
