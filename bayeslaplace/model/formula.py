"""Formulas for a tail's scale, which may do arithmetic on covariates and nothing else."""

import ast
import functools
import itertools
import warnings
from collections.abc import Iterable
from types import SimpleNamespace

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.algos import tokenize
from formulaic.parser.types import Term
from formulaic.utils.code import sanitize_variable_names

from ..messages import listed, warn

PHASE = "year_phase"
_DAYS_OUT_OF_SEASON = 15
_ELEMENTWISE = ("abs", "cos", "exp", "log", "log10", "log1p", "maximum", "minimum", "sin", "sqrt")
_FUNCTIONS = (*_ELEMENTWISE, "C", "I", "bs", "center", "harmonics", "poly", "scale")
_SYNTAX = (ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.keyword, ast.Load)
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.unaryop, ast.cmpop)


def _covariates_of(node: ast.AST) -> set[str]:
    """The names an expression reads. Formulaic would run any Python, so the rest is refused."""
    if isinstance(node, ast.Name):
        return {node.id}
    if isinstance(node, ast.Call):
        function = ast.unparse(node.func)
        if function in _FUNCTIONS or function.removeprefix("np.") in _ELEMENTWISE:
            names = {PHASE} if function == "harmonics" else set()
            return names.union(*map(_covariates_of, [*node.args, *node.keywords]))
    elif isinstance(node, ast.Constant):
        if not isinstance(node.value, str | bytes):
            return set()
    elif isinstance(node, (*_SYNTAX, *_OPERATORS)):
        names = set().union(*map(_covariates_of, ast.iter_child_nodes(node)))
        # A power of bare numbers could take for ever.
        if names or not isinstance(getattr(node, "op", None), ast.Pow):
            return names
    raise ValueError(
        f"A formula may not contain {ast.unparse(node) or type(node).__name__!r}. It takes "
        f"covariates, numbers, arithmetic and these functions: {', '.join(_FUNCTIONS)}. "
        "Compute anything else beforehand, as a coordinate."
    )


def _covariates(term: Term) -> set[str]:
    names: set[str] = set()
    for factor in term.factors:
        if factor.eval_method.value == "lookup":
            names.add(factor.expr)
        elif factor.eval_method.value == "python":
            aliases: dict[str, str] = {}
            code = sanitize_variable_names(factor.expr, {}, aliases)
            names |= {aliases.get(n, n) for n in _covariates_of(ast.parse(code, mode="eval"))}
    return names


def parse(formula: str) -> dict[Term, set[str]]:
    """The terms after the intercept, each with the covariates it reads."""
    try:
        parsed = formulaic.Formula(formula) if isinstance(formula, str) else None
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"Cannot read the formula {formula!r}: {reason}") from None
    if not isinstance(parsed, formulaic.SimpleFormula) or "1" not in map(str, parsed):
        raise ValueError(
            f"A formula is a right-hand side with an intercept, such as '1 + altitude'; "
            f"got {formula!r}."
        )
    for name, operator in itertools.pairwise(tokenize(formula)):
        if operator.token.startswith(("**", "^")) and name.token != ")":
            raise ValueError(
                f"In a formula ** crosses terms, and does nothing to {name.token}. "
                f"For a power, write I({name.token}**2)."
            )
    return {term: _covariates(term) for term in parsed if str(term) != "1"}


def _harmonics(phase: np.ndarray, count: int = 1) -> dict[str, np.ndarray]:
    if not 1 <= count <= 12:
        raise ValueError("harmonics(n) takes 1 to 12 annual harmonics.")
    waves = {"cos": np.cos, "sin": np.sin}
    return {
        f"{name}{k}": wave(2 * np.pi * k * np.asarray(phase))
        for k in range(1, count + 1)
        for name, wave in waves.items()
    }


class Design:
    """The columns that some terms make of a table, repeatable on other tables."""

    def __init__(self, terms: dict[Term, set[str]], table: pd.DataFrame, rows: str) -> None:
        self.covariates, self.table, self.rows = sorted(set().union(*terms.values())), table, rows
        formula = formulaic.SimpleFormula([*formulaic.Formula("1"), *terms])
        frame = self._evaluate(formula, table)
        self._spec = frame.model_spec
        self.names, self.matrix = list(frame.columns), frame.to_numpy(float)
        spread = self.matrix[:, 1:].std(axis=0)
        centred = (self.matrix[:, 1:] - self.matrix[:, 1:].mean(axis=0)) / (spread + 1e-300)
        is_flat = spread <= 1e-12 * np.abs(self.matrix[:, 1:]).max(axis=0, initial=0)
        if is_flat.any() or (len(spread) and np.linalg.matrix_rank(centred) < len(spread)):
            raise ValueError(
                f"The terms {listed(self.names)} cannot be told apart on these {rows}: one is "
                "constant or follows from the others. Drop it from the formula."
            )

    def at(self, table: pd.DataFrame) -> np.ndarray:
        """The columns for other rows, with a warning where they lie far outside the fitted ones."""
        matrix = self._evaluate(self._spec, table).to_numpy(float)
        for name in self.covariates:
            if name == PHASE:
                _warn_of_other_seasons(self.table[name].to_numpy(), table[name].to_numpy())
            elif pd.api.types.is_numeric_dtype(self.table[name]) and self.table[name].dtype != bool:
                low, high = self.table[name].min(), self.table[name].max()
                values = table[name].astype(float)
                outside = np.maximum(low - values, values - high) > 0.5 * (high - low)
                if outside.any():
                    warn(
                        f"{name} runs from {values.min():g} to {values.max():g} here, far outside "
                        f"the {low:g} to {high:g} of the fitted {self.rows}, so the formula is "
                        "extrapolated. Check the units, and treat those results with care."
                    )
        return matrix

    def _evaluate(self, formula: formulaic.Formula, table: pd.DataFrame) -> pd.DataFrame:
        _require(self.covariates, table)
        functions = {name: getattr(np, name) for name in _ELEMENTWISE}
        context = {
            **functions,
            "np": SimpleNamespace(**functions),
            "harmonics": functools.partial(_harmonics, table.get(PHASE)),
        }
        columns = table[self.covariates].reset_index(drop=True).assign(_row=0)
        for name in self.covariates:
            if pd.api.types.is_numeric_dtype(self.table[name]):
                # Elevations often come as int16, whose squares overflow.
                numbers = pd.to_numeric(columns[name])
                columns[name] = numbers.astype(
                    {"i": int, "u": int, "b": bool}.get(numbers.dtype.kind, float)
                )
            else:
                columns[name] = columns[name].astype(object)
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                frame = formulaic.model_matrix(
                    formula, columns, context=context, na_action="ignore"
                )
        except DataMismatchWarning as error:
            unseen = str(error).split(". They")[0]
            raise ValueError(f"{unseen}. Use only categories that the {self.rows} have.") from None
        except FormulaicError as error:
            is_spline = "extrapolation" in str(error)
            reason = "bs() ends at the fitted values; widen it with lower_bound= and upper_bound="
            raise ValueError(f"The formula fails here: {reason if is_spline else error}") from None
        broken = ~np.isfinite(frame.to_numpy(float)).all(axis=1)
        if broken.any():
            raise ValueError(
                f"The formula gives no finite value at {listed(table.index[broken])}. "
                "Check for the logarithm of zero or the like."
            )
        return frame


def _warn_of_other_seasons(fitted: np.ndarray, phases: np.ndarray) -> None:
    """A winter's phases span 0 to 1, so only the distance round the year shows that July is new."""
    turns = np.unique(phases).astype(float)[:, None] - np.unique(fitted)
    days = 365.25 * np.abs(turns - np.rint(turns)).min(axis=1).max()
    if days > _DAYS_OUT_OF_SEASON:
        warn(
            f"This time of year lies {days:.0f} days from any that was fitted, so the seasonal "
            "cycle is extrapolated. Fit records that cover it."
        )


def _require(covariates: Iterable[str], table: pd.DataFrame) -> None:
    for name in covariates:
        if name not in table:
            raise ValueError(
                f"The formula needs the covariate {name!r}, but there is only: "
                f"{listed(table.columns, 20) or 'nothing'}. Add it as a coordinate."
            )
        if table[name].isna().any():
            raise ValueError(
                f"The covariate {name!r} is missing at {listed(table.index[table[name].isna()])}. "
                "Fill it in, or leave those out."
            )
