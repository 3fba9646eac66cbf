"""Exceedances in held-out years, against those expected."""

import numpy as np

from ..checks.backtest import GROUP, backtest_table, of_one_station, run_backtest
from ..inference.posterior import Posterior
from . import canvas
from .canvas import Axes


def backtest(posterior: Posterior, ax: Axes | None) -> Axes:
    if GROUP not in posterior.idata.children:
        run_backtest(posterior, 2, 0, None, False)
    table = backtest_table(posterior)
    table = table[table.index.str.endswith("level")]
    if not posterior.spec.is_spatial:
        table = table.rename(index=of_one_station)
    ax = canvas.axes(ax)
    rows = np.arange(len(table))
    observed, low, high = (table[name] / table["expected"] for name in ("value", "low", "high"))
    ax.barh(rows, high - low, 0.5, low, color=canvas.BLUE, alpha=0.25, label="95% range")
    ax.axvline(1, color=canvas.BLUE, linewidth=1)
    passed = table["passed"].to_numpy(bool)
    canvas.dots(ax, observed[passed], rows[passed], "Held-out years", markersize=5)
    if not passed.all():
        style = {"color": canvas.ORANGE, "marker": "D", "markersize": 5}
        canvas.dots(ax, observed[~passed], rows[~passed], "Outside the range", **style)
    names = [
        f"{str(case).removesuffix(' level').capitalize()}\n"
        f"{row.value:,.0f} seen, {row.expected:,.1f} due"
        for case, row in table.iterrows()
    ]
    ax.set_yticks(rows, names, fontsize="small")
    ax.set_ylim(len(table) - 0.5, -1.6)
    ax.set_xlim(-0.1, 1.1 * max(observed.max(), high.max()))
    return canvas.finish(
        ax, posterior, "Did the levels hold?", "Seen over expected", "", loc="upper right"
    )
