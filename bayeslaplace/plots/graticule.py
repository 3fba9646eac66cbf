"""Longitude and latitude on the edges of a map that is drawn in km."""

import numpy as np

from ..data.projection import Plane
from .canvas import Axes

_STEPS = 200


def label_degrees(ax: Axes, plane: Plane) -> None:
    """Ticks where round meridians cross the bottom edge, and round parallels the left one."""
    from matplotlib.ticker import MaxNLocator

    corners = np.array([ax.get_xlim(), ax.get_ylim()]).T
    for index, (axis, letters) in enumerate([(ax.xaxis, "EW"), (ax.yaxis, "NS")]):
        edge = np.tile(corners[0], (_STEPS, 1))
        edge[:, index] = np.linspace(corners[0, index], corners[1, index], _STEPS)
        degrees = np.unwrap(plane.degrees(edge)[:, index], period=360)
        ticks = {}
        for value in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(degrees.min(), degrees.max()):
            for i in np.flatnonzero(np.diff(degrees > value)):
                share = (value - degrees[i]) / (degrees[i + 1] - degrees[i])
                place = edge[i, index] + share * (edge[i + 1, index] - edge[i, index])
                ticks[place] = _text(value, letters)
        axis.set_ticks(list(ticks), list(ticks.values()))


def _text(degrees: float, letters: str) -> str:
    degrees = round((degrees + 180) % 360 - 180, 6)
    hemisphere = "" if abs(degrees) in (0, 180) else letters[int(degrees < 0)]
    return f"{abs(degrees):g}°{hemisphere}"
