"""A tail of your own: log Z is normal. Run it as: python models/lognormal_tail.py [FOLDER]"""

from dataclasses import dataclass

import numpy as np

import bayeslaplace as bl


@dataclass(frozen=True)
class LogNormalTail(bl.TailFamily):
    """P(Z > z) = 1 − Φ(log(z/scale)/shape)"""

    def parameters(self, anchor):
        median = anchor.threshold / 2
        return {
            "shape": bl.Parameter("lognormal_shape", self.shape, typical=0.35, lower=0),
            "scale": bl.Parameter("lognormal_scale", self.scale, typical=median, lower=0),
        }

    def log_survival(self, z, values, xp):
        return xp.log(xp.erfc(xp.log(z / values["scale"]) / values["shape"] / np.sqrt(2)) / 2)

    def log_density(self, z, values, xp):
        normal = xp.log(z / values["scale"]) / values["shape"]
        return -(normal**2) / 2 - xp.log(z * values["shape"] * np.sqrt(2 * np.pi))

    def level(self, log_survival, values, xp):
        normal = np.sqrt(2) * xp.erfcinv(2 * xp.exp(log_survival))
        return values["scale"] * xp.exp(values["shape"] * normal)


if __name__ == "__main__":
    from common import load

    print(bl.Model.paper(load()[0], LogNormalTail("1 + dist_sea_km")).fit(seed=1))
