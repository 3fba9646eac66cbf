"""Outlines and coastlines from GeoJSON."""

import json
import os
from collections.abc import Iterator, Mapping
from typing import Any, Protocol, TypeGuard

import numpy as np
import shapely
import shapely.geometry
from shapely.errors import ShapelyError

from . import limits
from .positions import Crs, to_degrees
from .read.decoding import decode
from .read.sources import open_sources

_INVALID = ValueError, LookupError, TypeError, AttributeError, RecursionError, ShapelyError


class Geometry(Protocol):
    """Anything from shapely or GeoPandas."""

    @property
    def __geo_interface__(self) -> Mapping: ...


type Outline = str | os.PathLike[str] | Mapping | Geometry


def is_geojson(source: object) -> TypeGuard[Outline]:
    """Whether `source` is a geometry, or the path of one, as opposed to a table."""
    if isinstance(source, str | os.PathLike):
        head = b"".join(file.read()[:200] for file in open_sources(source))
        return head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")
    return hasattr(source, "__geo_interface__") or (isinstance(source, dict) and "type" in source)


def read_shapes(source: Outline, crs: Crs | None = None) -> np.ndarray:
    """The single lines and polygons in a GeoJSON file or object, in degrees."""
    _, shapes, stated_crs = _open(source)
    crs = crs or stated_crs or getattr(source, "crs", None)
    # One crs may be given for several files, of which this one is standard GeoJSON.
    if (np.abs(shapely.get_coordinates(shapes)) <= [360, 90]).all():
        return shapes
    if crs is None:
        raise ValueError(
            f"{_name(source)} is not in degrees of longitude and latitude. Name its system with "
            "crs=."
        )
    return shapely.transform(
        shapes, lambda xy: np.column_stack(to_degrees(xy[:, 0], xy[:, 1], crs))
    )


def read_features(source: Outline) -> tuple[list[Mapping], str | None]:
    """The features of a GeoJSON file or object, and the coordinate system that it names."""
    document, _, crs = _open(source)
    return list(document.get("features") or [document]), crs


def _open(source: Outline) -> tuple[Mapping, np.ndarray, str | None]:
    """The document, its shapes, and the system that files from before 2016 may name."""
    text = _text(source) if isinstance(source, str | os.PathLike) else None
    try:
        parsed: Any = source if text is None else json.loads(text)
        document = getattr(parsed, "__geo_interface__", parsed)
        shapes = shapely.get_parts(list(_geometries(document)))
        crs = (document.get("crs") or {}).get("properties", {}).get("name")
    except _INVALID as error:
        raise ValueError(
            f"{_name(source)} is not valid GeoJSON ({error}). Export it again as GeoJSON."
        ) from error
    return document, shapes[~shapely.is_empty(shapes)], crs


def _text(path: str | os.PathLike[str]) -> str:
    if len(files := list(open_sources(path))) != 1:
        raise ValueError(f"{path} holds {len(files)} files. Give one GeoJSON file.")
    text, _ = decode(files[0].read(limits.MAX_OUTLINE_BYTES)) or ("", "")
    return text


def _name(source: Outline) -> str:
    return str(source) if isinstance(source, str | os.PathLike) else "The geometry"


def _geometries(node: Mapping[str, Any] | None) -> Iterator[shapely.Geometry]:
    if node is None:
        return
    if node["type"] == "Feature":
        yield from _geometries(node["geometry"])
    elif node["type"] in ("FeatureCollection", "GeometryCollection"):
        for member in node.get("features") or node.get("geometries") or ():
            yield from _geometries(member)
    else:
        yield shapely.geometry.shape(node)
