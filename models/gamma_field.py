"""Let the data choose the strength of the joint tails: storm_shape 1 is Laplace, large is Gaussian.

python models/gamma_field.py [FOLDER]
"""

from common import MARGINS, load

import bayeslaplace as bl

if __name__ == "__main__":
    records, _ = load()
    fits = {
        field: bl.Model.paper(records, MARGINS, bl.Matern(anisotropic=True), field=field).fit(
            seed=1
        )
        for field in ("laplace", "gaussian", "gamma")
    }
    print(fits["gamma"])
    print(bl.compare(fits))
