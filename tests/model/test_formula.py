import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import bayeslaplace as bl
from bayeslaplace.model.formula import PHASE, Design, parse


def days(*numbers):
    return pd.DataFrame({PHASE: np.array(numbers) / 365.25})


def test_a_winters_cycle_warns_of_summer_alone():
    design = Design(parse("1 + harmonics(1)"), days(*range(90), *range(274, 365)), "days")
    np.testing.assert_allclose(design.at(days(0, 100))[0], [1, 1, 0])
    with pytest.warns(bl.BayesLaplaceWarning, match="lies 91 days from any that was fitted"):
        design.at(days(0, 180))


SITES = pd.DataFrame(
    {
        "x": np.linspace(5, 95, 12),
        "alt": np.arange(100, 1300, 100, dtype="int16"),
        "land": ["coast", "wood", "'s-Hertogenbosch"] * 4,
        "to sea": np.arange(12.0) ** 2,
        "to_sea": np.arange(12.0),
        "_row": np.arange(12.0),
    }
)
X, ALT, COAST = SITES["x"], SITES["alt"].astype(float), SITES["land"] == "coast"


def design_of(formula, table=SITES):
    return Design(parse(formula), table, "stations")


@pytest.mark.parametrize(
    ("formula", "column"),
    [
        ("I(land == 'coast')", COAST),
        ('I(land == "\'s-Hertogenbosch")', SITES["land"] == "'s-Hertogenbosch"),
        ("I(x * (land != 'coast'))", X * ~COAST),
        ("center(land == 'coast')", COAST - 1 / 3),
        ("I(alt * 10**-3)", ALT / 1000),
        ("I(alt**-1)", 1 / ALT),
        ("I(alt**7)", ALT**7),
        ("I((x > 20) & (x < 60))", (X > 20) & (X < 60)),
        ("I(alt // 500 % 2)", ALT // 500 % 2),
        (
            "center(`to sea` * `to sea` - to_sea)",
            (c := np.arange(12) ** 4 - np.arange(12)) - c.mean(),
        ),
        ("_row", np.arange(12)),
    ],
)
def test_ordinary_formulas_give_their_column_here_and_elsewhere(formula, column):
    design = design_of(formula)
    np.testing.assert_allclose(design.matrix[:, 1], column)
    np.testing.assert_allclose(design.at(SITES.iloc[[3, 4]]), design.matrix[[3, 4]])
    assert design.names == ["Intercept", *map(str, parse(formula))]


def test_levels_and_knots():
    factor = "C(land, levels=['wood', 'coast', \"'s-Hertogenbosch\"])"
    assert design_of(factor).names[1:] == [f"{factor}[T.coast]", f"{factor}[T.'s-Hertogenbosch]"]
    expected = BSpline.design_matrix(X, [5] * 4 + [30, 60] + [95] * 4, 3).toarray()
    np.testing.assert_allclose(design_of("bs(x, knots=[30, 60])").matrix[:, 1:], expected[:, 1:])
    with pytest.raises(ValueError, match=r"Hertogenbosch.*levels="):
        design_of("C(land, levels=['wood', 'coast'])")


def test_a_categorical_keeps_its_order():
    rough = pd.Categorical(["low", "mid", "high"] * 4, ["low", "unused", "mid", "high"], True)
    table, new = SITES.assign(rough=rough), pd.DataFrame({"rough": ["high", "low"]})
    assert design_of("rough", table).names == ["Intercept", "rough[T.mid]", "rough[T.high]"]
    assert design_of("C(rough)", table).at(new).tolist() == [[1, 0, 1], [1, 0, 0]]
    assert design_of("I(rough > 'low')", table).at(new).tolist() == [[1, 1], [1, 0]]
    with pytest.raises(ValueError, match="rough is unused here"):
        design_of("rough", table).at(new.assign(rough="unused"))


def test_text_that_may_be_a_mistake_is_warned_of():
    with pytest.warns(bl.BayesLaplaceWarning, match="has land Coast"):
        design_of("I(land == 'coast')").at(pd.DataFrame({"land": ["Coast"]}))
    with pytest.warns(bl.BayesLaplaceWarning, match=r"height holds text \(41.5 m"):
        design_of("height", pd.DataFrame({"height": ["41.5 m", "12.5 m", "3.2 m"]}))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I((9+(x is x))**(9+(x is x))**(9+(x is x)))", "may not contain"),
        ("I((9+(1<0<x))**(9+(1<0<x))**(9+(1<0<x)))", "Join single comparisons"),
        ("I((9+(harmonics(1)==1))**9**9)", "may not contain"),
        ("I(x + I(9)**I(9)**I(9))", "finite number"),
        ("I(x + (10**17+9-10**17)**(10**17+9-10**17)**9)", "finite number"),
        ("I(C(9, levels=x)**9**9)", "needs a covariate"),
        ("I(x == 'a' * 9**9)", "may not contain"),
        ("I(x + [0] * 9**9)", "may not contain"),
        ("I(land * 9**9)", "arithmetic on land"),
        ("poly(x, 9**9)", "limit for degree"),
        ("bs(x, df=9**9)", "limit for df"),
        ("bs(x, knots=[60, 30])", "rising order"),
        ("bs(x, _state=1)", "options of bs"),
        ("log(x, alt)", "1 unnamed argument"),
        ("I(f'{x}' == land)", "may not contain"),
        ("(x + alt)**99", "crosses into over"),
        ("*".join(f"v{i}" for i in range(40)), "crosses into over"),
        (":".join(f"bs(x, df={n})" for n in range(30, 36)), "more columns than"),
        ("I(" + "-" * 5000 + "x)", "Cannot read"),
    ],
    ids=lambda value: value[:40],
)
def test_what_would_hang_or_mislead_is_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        design_of(formula)


def test_quoted_text_never_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = '" + open("MARK", "w").name + "'
    design = design_of(f"center(land == {text!r})", SITES.replace("wood", text))
    np.testing.assert_allclose(design.matrix[:3, 1], [-1 / 3, 2 / 3, -1 / 3])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("kind", [object, "category"])
def test_arithmetic_takes_numbers_however_they_are_held(kind):
    design = design_of("center(x)", table := SITES.astype({"x": kind}))
    np.testing.assert_allclose(design.at(table)[:, 1], X - 50, atol=1e-12)
