"""A correlation of your own. Run it as: python models/cauchy_correlation.py [FOLDER]"""

from dataclasses import dataclass

import bayeslaplace as bl


@dataclass(frozen=True, kw_only=True)
class Cauchy(bl.CorrelationFamily):
    """1/(1 + h^α), which falls so slowly that far places stay alike. α is the smoothness."""

    smoothness: object = None

    def parameters(self):
        return [bl.Parameter("smoothness", self.smoothness, typical=1, lower=0, upper=2)]

    def formula(self, h, values, xp):
        return 1 / (1 + h ** values["smoothness"])

    def decay(self, values, xp):
        return values["smoothness"], 1.0


if __name__ == "__main__":
    from common import MARGINS, load

    print(bl.Model.paper(load()[0], MARGINS, Cauchy(anisotropic=True)).fit(seed=1))
