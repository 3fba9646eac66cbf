"""Numbers in the records that stand for a gap."""

import numpy as np

from ...messages import listed, warn
from ..sentinels import find_sentinels
from ..units import split_scale
from .calm import CALM
from .ledger import Ledger
from .options import Options
from .series import Batch


def blank_codes(batches: list[Batch], options: Options, ledger: Ledger) -> None:
    """Turn missing-value codes into NaN."""
    series = [one for batch in batches for one in batch.series]
    values = np.concatenate([one.values for one in series])
    values[values == CALM] = np.nan
    sure, doubtful = find_sentinels(values)
    if any(split_scale(one.unit)[0] != 1 for one in series):  # in tenths, 99 and -9 are everyday
        sure, doubtful = [code for code in sure if not -99 < code < 999], []
    codes = [*options.missing_numbers, np.inf] if options.lists_codes else sure
    if doubtful and not options.lists_codes:
        sites = listed(dict.fromkeys(one.site for one in series if doubtful[0] in one.values))
        raise ValueError(
            f"The value {doubtful[0]:g} (at {sites}) could be a measurement or a code for a "
            f"gap. Pass missing=[{listed(f'{code:g}' for code in sure + doubtful)}] if it is a "
            f"code, or missing=[{listed(f'{code:g}' for code in sure)}] if it is real."
        )
    if kept := [f"{code:g}" for code in sure if code not in codes]:
        warn(
            f"{listed(kept)} looks like a code for a gap, but was kept: missing= does not list it."
        )

    for one in series:
        if (coded := np.isin(one.values, codes)).any():
            ledger.gaps.update(f"{code:g}" for code in one.values[coded])
            one.values = np.where(coded, np.nan, one.values)
