"""Formulas for a tail's scale, which may do arithmetic on covariates and nothing else."""

import functools
import itertools
import math
import re
import warnings
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import Factor, Term

from ..messages import listed, warn
from .formula_guard import ELEMENTWISE, PHASE, Expression

__all__ = ["PHASE", "Design", "parse"]

_DAYS_OUT_OF_SEASON = 15
_MOST_CHARACTERS, _MOST_TERMS, _MOST_CROSSINGS = 20_000, 2_000, 20
_MEASUREMENT = re.compile(r"\s*[-+]?\d+([.,]\d+)?\s*[^\d\s]{0,8}\s*")


def parse(formula: str) -> dict[Term, set[str]]:
    """The terms after the intercept, each with the covariates it reads."""
    try:
        parsed = _parsed(formula) if isinstance(formula, str) else None
        if not isinstance(parsed, formulaic.SimpleFormula) or "1" not in map(str, parsed):
            raise ValueError(
                f"A formula is a right-hand side with an intercept, such as '1 + altitude'; "
                f"got {formula!r}."
            )
        return {term: _covariates(term) for term in parsed if str(term) != "1"}
    except (FormulaicError, SyntaxError, RecursionError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"Cannot read the formula {formula!r}: {reason}") from None


def _parsed(formula: str) -> formulaic.Formula:
    if len(formula) > _MOST_CHARACTERS:
        raise ValueError(f"A formula has at most {_MOST_CHARACTERS:,} characters. Shorten it.")
    parser = DefaultFormulaParser()
    for name, operator in itertools.pairwise(parser.get_tokens(formula)):
        if operator.token.startswith(("**", "^")) and name.token != ")":
            raise ValueError(
                f"In a formula ** crosses terms, and does nothing to {name.token}. "
                f"For a power, write I({name.token}**2)."
            )
    _term_count(parser.get_ast(formula))
    return formulaic.Formula(formula)


def _term_count(node: Any) -> float:
    """At most how many terms Formulaic would form, which for ``(a + b)**99`` takes for ever."""
    if not hasattr(node, "args"):
        return 1
    counts, symbol = [_term_count(part) for part in node.args], node.operator.symbol
    count = sum(counts)
    if symbol in ("**", "^"):
        power = str(getattr(node.args[1], "token", ""))
        if not power.isdecimal():
            raise ValueError("In a formula ** crosses terms, and needs a plain whole number.")
        count = counts[0] ** int(power) if int(power) <= _MOST_CROSSINGS else math.inf
    elif symbol in ("*", ":"):
        count = math.prod(counts) + (count if symbol == "*" else 0)
    if count > _MOST_TERMS:
        raise ValueError(f"The formula crosses into over {_MOST_TERMS:,} terms. Use fewer.")
    return count


def _expressions(terms: Iterable[Term]) -> dict[str, Expression]:
    factors = (factor for term in terms for factor in term.factors)
    return {f.expr: Expression(f.expr) for f in factors if f.eval_method.value == "python"}


def _covariates(term: Term) -> set[str]:
    bare = {factor.expr for factor in term.factors if factor.eval_method.value == "lookup"}
    return bare.union(*(expression.covariates for expression in _expressions([term]).values()))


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
        self._expressions = _expressions(terms)
        _require(self.covariates, table)
        self._categories = self._find_categories(terms)
        runnable = [Term(map(self._runnable, term.factors)) for term in terms]
        self._check_crossings(runnable)
        frame = self._evaluate(_with_intercept(runnable), table)
        self._spec = frame.model_spec
        self.names, self.matrix = list(map(self._as_written, frame.columns)), frame.to_numpy(float)
        spread = self.matrix[:, 1:].std(axis=0)
        centred = (self.matrix[:, 1:] - self.matrix[:, 1:].mean(axis=0)) / (spread + 1e-300)
        is_flat = spread <= 1e-12 * np.abs(self.matrix[:, 1:]).max(axis=0, initial=0)
        if is_flat.any() or (len(spread) and np.linalg.matrix_rank(centred) < len(spread)):
            raise ValueError(
                f"The terms {listed(self.names)} cannot be told apart on these {rows}: one is "
                "constant or follows from the others. Drop it from the formula."
            )

    def _find_categories(self, terms: Iterable[Term]) -> dict[str, pd.Index]:
        """The values in use of each covariate that is not a number; a Categorical's, in order."""
        numbers = {name for e in self._expressions.values() for name in e.numbers}
        bare = {factor.expr for term in terms for factor in term.factors}
        categories = {}
        for name in self.covariates:
            column = self.table[name]
            if name in numbers and pd.api.types.is_numeric_dtype(pd.Index(column.tolist())):
                continue  # numbers that are merely held as objects or as a Categorical
            if isinstance(column.dtype, pd.CategoricalDtype):
                categories[name] = column.cat.remove_unused_categories().cat.categories
            elif not pd.api.types.is_numeric_dtype(column):
                categories[name] = labels = pd.Index(column.unique())
                if name in bare and all(_MEASUREMENT.fullmatch(str(label)) for label in labels):
                    warn(
                        f"{name} holds text ({listed(labels, 3)}), so each value is a category "
                        f"of its own. Convert it to numbers, or write C({name}) if that is meant."
                    )
        if texts := sorted(numbers & set(categories)):
            raise ValueError(
                f"The formula does arithmetic on {listed(texts)}, which is not held as numbers. "
                "Convert it, as with .astype(float)."
            )
        return categories

    def _runnable(self, factor: Factor) -> Factor:
        if factor.eval_method.value != "python":
            return factor
        return Factor(self._expressions[factor.expr].code, eval_method="python")

    def _as_written(self, text: str) -> str:
        for source, expression in sorted(self._expressions.items(), key=lambda e: -len(e[1].code)):
            text = text.replace(expression.code, source)
        return text

    def _check_crossings(self, terms: list[Term]) -> None:
        """Refuse a product with more columns than there are rows, before it fills the memory."""

        @functools.cache
        def width(factor: Factor) -> int:
            return self._evaluate(_with_intercept([Term([factor])]), self.table).shape[1] - 1

        for term in terms:
            if term.degree > 1:
                varying = [f for f in term.factors if f.eval_method.value != "literal"]
                if math.prod(map(width, varying)) > len(self.table):
                    raise ValueError(
                        f"The term {self._as_written(str(term))} has more columns than there are "
                        f"{self.rows}, so they cannot be told apart. Drop it from the formula."
                    )

    def at(self, table: pd.DataFrame) -> np.ndarray:
        """The columns for other rows, with a warning where they lie far outside the fitted ones."""
        matrix = self._evaluate(self._spec, table).to_numpy(float)
        for name in self.covariates:
            if name == PHASE:
                _warn_of_other_seasons(self.table[name].to_numpy(), table[name].to_numpy())
            elif name in self._categories:
                if unseen := self._unseen(name, table[name]):
                    warn(
                        f"None of the fitted {self.rows} has {name} {listed(unseen)}, which "
                        "the formula compares like any other value. Check the spelling."
                    )
            elif self.table[name].dtype != bool:
                fitted, values = self.table[name].astype(float), table[name].astype(float)
                low, high = fitted.min(), fitted.max()
                outside = np.maximum(low - values, values - high) > 0.5 * (high - low)
                if outside.any():
                    warn(
                        f"{name} runs from {values.min():g} to {values.max():g} here, far outside "
                        f"the {low:g} to {high:g} of the fitted {self.rows}, so the formula is "
                        "extrapolated. Check the units, and treat those results with care."
                    )
        return matrix

    def _unseen(self, name: str, column: pd.Series) -> list:
        known = set(self._categories[name])
        return [value for value in column.unique() if value not in known]

    def _column(self, name: str, column: pd.Series) -> pd.Series:
        """A covariate as the kind of thing that it was in the fit."""
        if name not in self._categories:
            is_coded = isinstance(column.dtype, pd.CategoricalDtype)
            numbers = pd.to_numeric(column.astype(object) if is_coded else column)
            # Powers of whole numbers overflow, so they stay whole only to name categories.
            is_label = any(name in e.categories for e in self._expressions.values())
            whole = int if is_label else float
            return numbers.astype(
                {"i": whole, "u": whole, "b": bool}.get(numbers.dtype.kind, float)
            )
        if not isinstance(fitted := self.table[name].dtype, pd.CategoricalDtype):
            return column.astype(object)
        if unseen := self._unseen(name, column):
            raise ValueError(
                f"{name} is {listed(unseen)} here. Use only categories that the {self.rows} have: "
                f"{listed(self._categories[name])}."
            )
        ordered = pd.CategoricalDtype(self._categories[name], fitted.ordered)
        return column.astype(object).astype(ordered)

    def _evaluate(self, formula: formulaic.Formula, table: pd.DataFrame) -> pd.DataFrame:
        _require(self.covariates, table)
        functions = {name: getattr(np, name) for name in ELEMENTWISE}
        context = {
            **functions,
            "np": SimpleNamespace(**functions),
            "harmonics": functools.partial(_harmonics, table.get(PHASE)),
        }
        rows = table.reset_index(drop=True)
        found = {name: self._column(name, rows[name]) for name in self.covariates}
        for expression in self._expressions.values():
            context |= expression.texts
            found |= {alias: found[name] for alias, name in expression.aliases.items()}
        columns = pd.DataFrame(found or {"row": rows.index})
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("error", DataMismatchWarning)
                frame = formulaic.model_matrix(
                    formula, columns, context=context, na_action="ignore"
                )
        except DataMismatchWarning as error:
            unseen = str(error).split(". They")[0]
            raise ValueError(
                f"{unseen}. Use only categories that the {self.rows} have, and that levels= lists."
            ) from None
        except FormulaicError as error:
            is_spline = "extend beyond" in str(error)
            reason = "bs() ends at the fitted values; widen it with lower_bound= and upper_bound="
            reason = reason if is_spline else self._as_written(str(error))
            raise ValueError(f"The formula fails here: {reason}") from None
        broken = ~np.isfinite(frame.to_numpy(float)).all(axis=1)
        if broken.any():
            raise ValueError(
                f"The formula gives no finite value at {listed(table.index[broken])}. "
                "Check for the logarithm of zero or the like."
            )
        return frame


def _with_intercept(terms: list[Term]) -> formulaic.SimpleFormula:
    return formulaic.SimpleFormula([*formulaic.Formula("1"), *terms])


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
