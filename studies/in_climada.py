"""The part of ``make loss-tools`` that runs in CLIMADA's environment, as its user would."""

import datetime
import json
import sys
from pathlib import Path

import numpy as np
from climada.engine import ImpactCalc
from climada.entity import Exposures, ImpactFunc, ImpactFuncSet
from climada.hazard import Hazard

folder = Path(sys.argv[1])
inputs = np.load(folder / "exposure.npz")
hazard = Hazard.from_hdf5(folder / "hazard.hdf5")
hazard.check()
exposures = Exposures(
    lat=inputs["lat"],
    lon=inputs["lon"],
    value=inputs["value"],
    data={"impf_WS": np.ones(len(inputs["lat"]), int)},
)
curve = ImpactFunc(
    haz_type="WS",
    id=1,
    intensity=inputs["gusts"],
    mdd=inputs["shares"],
    paa=np.ones_like(inputs["shares"]),
    intensity_unit=hazard.units,
)
impact = ImpactCalc(exposures, ImpactFuncSet([curve]), hazard).impact()
years = [datetime.date.fromordinal(day).year for day in hazard.date]
print(json.dumps({"aai": impact.aai_agg, "events": impact.at_event.tolist(), "years": years}))
