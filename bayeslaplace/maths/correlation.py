"""Correlation as a function of distance, and distance under geometric anisotropy."""

import math

from .namespace import NUMPY, ArrayT, Namespace, Operand


def anisotropic_distance(
    east: ArrayT, north: ArrayT, ratio: Operand, bearing: Operand, xp: Namespace = NUMPY
) -> ArrayT:
    """The length of a lag, stretched by ``ratio`` across the compass ``bearing`` (degrees)."""
    along, across = rotate(east, north, bearing, xp)
    # The floor keeps the gradient finite at a zero lag.
    return xp.sqrt(xp.maximum(along**2 + (ratio * across) ** 2, 1e-200))


def rotate(
    east: ArrayT, north: ArrayT, bearing: Operand, xp: Namespace = NUMPY
) -> tuple[ArrayT, ArrayT]:
    """Components along and across a compass bearing in degrees."""
    sin, cos = xp.sin(bearing * (math.pi / 180)), xp.cos(bearing * (math.pi / 180))
    return sin * east + cos * north, cos * east - sin * north


def exponential(h: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
    """exp(−h)"""
    return xp.exp(-h)


def storm(h: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
    """(1 + √3·h)·exp(−√3·h): smooth, and about a half at h = 1."""
    return (1 + math.sqrt(3) * h) * xp.exp(-math.sqrt(3) * h)


def stable(h: ArrayT, smoothness: Operand, xp: Namespace = NUMPY) -> ArrayT:
    """exp(−h^α)"""
    return xp.exp(-(h**smoothness))


def matern(h: ArrayT, smoothness: Operand, xp: Namespace = NUMPY) -> ArrayT:
    """2^(1−ν)/Γ(ν) · h^ν · K_ν(h)"""
    constant = (1 - smoothness) * math.log(2) - xp.gammaln(smoothness)
    return xp.exp(constant + smoothness * xp.log(h) + xp.log_bessel_k(smoothness, h))
