"""The fitted correlation function."""

import numpy as np
from scipy.spatial.distance import pdist

from ..inference.posterior import Posterior
from ..maths.correlation_matrix import Correlation
from . import canvas
from .canvas import Axes


def _draws(posterior: Posterior) -> list[tuple[Correlation, ...]]:
    """For each kind of day, its correlation in some draws."""
    canvas.need_network(posterior.spec)
    indices = posterior.spread_indices(min(len(posterior), 400))
    weathers = [posterior.spec.weather(posterior.draw(index)) for index in indices]
    by_draw = [[kind.correlation for kind in weather.kinds] for weather in weathers]
    return list(zip(*by_draw, strict=True))


def correlation(posterior: Posterior, ax: Axes | None) -> Axes:
    draws, *other_kinds = _draws(posterior)
    widest = pdist(posterior.spec.places).max()
    ax = canvas.axes(ax)
    distances = widest * np.linspace(0, 1, 50) ** 2
    along = canvas.quantiles([draw.at_distance(distances) for draw in draws])
    if posterior.spec.options.correlation.anisotropic:
        across = canvas.quantiles([d.at_distance(d.anisotropy_ratio * distances) for d in draws])
        canvas.band(ax, distances, along, "Along the main axis")
        canvas.band(ax, distances, across, "Across it", canvas.ORANGE, linestyle="--")
    else:
        canvas.band(ax, distances, along, "On most days" if other_kinds else None)
    for local in other_kinds:
        curves = canvas.quantiles([draw.at_distance(distances) for draw in local])
        canvas.band(ax, distances, curves, "On days of local storms", canvas.GREY, linestyle=":")
    ax.set_ylim(0, 1.02)
    title = "Correlation, with 90% intervals"
    return canvas.finish(
        ax, posterior, title, "Distance (km)", "Correlation of the Gaussian part", loc="best"
    )


def anisotropy(posterior: Posterior, ax: Axes | None) -> Axes:
    draws = _draws(posterior)[0]
    if not posterior.spec.options.correlation.anisotropic:
        raise ValueError("This fit is isotropic. For an ellipse, fit with anisotropic=True.")
    # The range of a rough field lies far outside the network, so the stations set the size.
    reach = np.median(pdist(posterior.spec.places))
    bearings = np.linspace(0, 2 * np.pi, 181)
    compass = np.column_stack([np.sin(bearings), np.cos(bearings)])
    radii = [reach / np.linalg.norm(draw.stretch(compass), axis=1) for draw in draws]
    low, median, high = canvas.quantiles(radii)[..., None] * compass
    ax = canvas.axes(ax)
    ax.fill(*np.vstack([high, low[::-1]]).T, color=canvas.BLUE, alpha=0.2, linewidth=0)
    ax.plot(*median.T, color=canvas.BLUE, label="Median and 90% interval")
    ax.plot(*(reach * compass).T, ":", color=canvas.GREY, label="No anisotropy")
    ax.plot(0, 0, "+", color=canvas.INK)
    ax.set(aspect="equal", xlim=(-1.3 * reach, 1.3 * reach), ylim=(-1.1 * reach, 1.5 * reach))
    value = np.median([draw.at_distance(np.array([reach])) for draw in draws])
    title = f"Where the correlation falls to {value:.2f}"
    return canvas.finish(ax, posterior, title, "East (km)", "North (km)")
