"""Putting a report together, and writing it."""

import os
from collections.abc import Sequence
from importlib import resources

import jinja2
import numpy as np
from numpy.typing import ArrayLike

from .. import __version__
from ..data.atomic import atomic_path
from ..inference.posterior import Posterior
from ..messages import recorded
from ..messages.waiting import progress
from ..plots.maps import outline_lines
from ..predict.results import Periods, checked_numbers
from ..predict.sites import Where
from . import sheet
from .contents import Contents
from .destination import check_destination


def write_report(
    posterior: Posterior,
    path: str | os.PathLike[str],
    at: Where,
    over: Where,
    outline: object,
    periods: ArrayLike,
    title: str,
    seed: int | None,
    overwrite: bool,
    progressbar: bool,
    backtest: bool,
    per: str,
    user_notes: Sequence[str],
) -> None:
    check_destination(path, overwrite)
    user_notes = [user_notes] if isinstance(user_notes, str) else user_notes
    spec = posterior.spec
    periods = np.unique(checked_numbers("periods", periods))
    Periods.of(spec, per).checked(periods)
    if not spec.is_spatial and (over is not None or outline is not None):
        raise ValueError("A fit of one station has no maps. Leave out at=, over= and outline=.")
    if outline is not None:
        outline_lines(spec, outline)
    with recorded() as notes:
        contents = Contents(posterior, at, over, outline, periods, seed, progressbar, per)
        names = "data", "model", "levels", "maps", "checks"
        sections = {name: getattr(contents, name)() for name in progress(names, "Sections")}
        sections["backtest"] = contents.backtest() if backtest else None
    notes = list(dict.fromkeys([*user_notes, *posterior.notes, *notes]))
    page = _template().render(
        **sections,
        title=title,
        spec=spec,
        is_approximate=posterior.method == "map",
        notes=notes,
        basis=sheet.basis(posterior, notes),
        reservations=sheet.reservations(notes),
        longest=periods[-1],
        units=spec.records.attrs.get("units"),
        source=spec.records.attrs.get("source"),
        seed=seed,
        per=per,
        version=__version__,
    )
    with atomic_path(path, overwrite=overwrite) as draft:
        draft.write_text(page, encoding="utf-8")


def _template() -> jinja2.Template:
    folder = resources.files(__package__)
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (folder / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html")
