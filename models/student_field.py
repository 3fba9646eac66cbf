"""A field of your own. Run it as: python models/student_field.py [FOLDER]"""

from dataclasses import dataclass

import bayeslaplace as bl


@dataclass(frozen=True)
class StudentField(bl.FieldFamily):
    """ν/Y² is chi-squared with ν degrees of freedom, so each site is Student's t.

    Unlike in the Laplace field, the rarest values at two sites go on coinciding.
    """

    degrees_of_freedom: object = None

    def parameters(self):
        return [bl.Parameter("degrees_of_freedom", self.degrees_of_freedom, typical=8, lower=2)]

    def log_scale_density(self, y, values, xp):
        degrees = values["degrees_of_freedom"]
        return -(degrees + 1) * xp.log(y) - degrees / (2 * y**2)

    def residual_coefficient(self, q, values):
        return 1.0


if __name__ == "__main__":
    from common import MARGINS, load

    print(bl.Model.paper(load()[0], MARGINS, field=StudentField()).fit(seed=1))
