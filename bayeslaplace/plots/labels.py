"""Names beside points, placed when the figure is drawn: only then is its size known."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

_CLEARANCE = 4.5  # in points, about a dot's radius
_SIDES = (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)


class Arranger(Artist):
    """Moves each name to the first side of its point that is free, or else hides it."""

    zorder = -1  # drawn before the names

    def __init__(self, names: list[Annotation]) -> None:
        super().__init__()
        self.names = names
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        if not self.names or self.axes is None:
            return
        frame = self.axes.bbox
        reach = 0.8 * renderer.points_to_pixels(_CLEARANCE)
        points = self.axes.transData.transform([name.xy for name in self.names])
        taken = [Bbox(np.array([point - reach, point + reach])) for point in points]
        for name in self.names:
            name.set_visible(True)
            for east, north in _SIDES:
                name.xyann = _CLEARANCE * east, _CLEARANCE * north
                name.set_horizontalalignment(("center", "left", "right")[east])
                name.set_verticalalignment(("center", "bottom", "top")[north])
                box = name.get_window_extent(renderer)
                if not box.count_overlaps(taken) and frame.count_contains(box.get_points()) == 2:
                    taken.append(box.padded(1))
                    break
            else:
                name.set_visible(False)
