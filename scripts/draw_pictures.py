"""Draw the manual's pictures into docs/images, by running the code that stands above each.

It runs the tutorials in full and prints what they print, which takes a few minutes. The one on
losses is run only if BAYESLAPLACE_DATA holds KNMI's winter records.
"""

import contextlib
import os
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parents[1] / "docs"
WINTER = Path(os.getenv("BAYESLAPLACE_DATA", "")).resolve() / "knmi-winter"
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n!\[[^\]]*\]\((images/[\w-]+\.png)\))?", re.DOTALL)
# These continue from the first tutorial, and only their blocks with a picture are run.
ILLUSTRATED = "checking.md", "maps.md"


def save(target: str) -> None:
    plt.gcf().savefig(DOCS / target, dpi=90, bbox_inches="tight", metadata={"Software": None})
    plt.close("all")


def run(page: str, names: dict, *, whole: bool) -> dict:
    for code, target in BLOCK.findall((DOCS / page).read_text("utf-8")):
        if whole or target:
            exec(compile(code, page, "exec"), names)
        if target:
            save(target)
    return names


def overview(names: dict) -> None:
    """The picture of the README and of the front page."""
    fit, grid, outline, gusts = (names[name] for name in ("fit", "grid", "outline", "gusts"))
    day = gusts.sel(time=gusts.mean("site").idxmax())
    _, axes = plt.subplots(1, 3, figsize=(15, 4), layout="constrained")
    fit.plot.map(names["on_map"], outline=outline, ax=axes[0])
    fit.plot.return_levels(longest=1000, per="year", ax=axes[1])
    fit.plot.map(fit.simulate(grid, day, draws=1, seed=1), given=day, outline=outline, ax=axes[2])
    save("images/overview.png")


def main() -> None:
    plt.switch_backend("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        names = run("design-gust.md", {}, whole=True)
        overview(names)
        for page in ILLUSTRATED:
            run(page, names, whole=False)
        run("rain.md", {}, whole=True)
        if WINTER.is_dir():
            for name in ("gusts.csv", "stations.csv", "grid.csv"):
                Path(name).symlink_to(WINTER / name)
            run("losses.md", {}, whole=True)


if __name__ == "__main__":
    main()
