"""Readers: bytes (`sources`) to cells (`table`) to series (`layout`, `netcdf`) to xarray."""

from .sites import read_sites
from .stations import read_stations

__all__ = ["read_sites", "read_stations"]
