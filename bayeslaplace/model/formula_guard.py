"""An allow-list for the Python in a formula, which may come from a file.

Formulaic passes that Python to ``eval``, and has no safe mode. Here each part either reads a
covariate, and is then an array, on which arithmetic is quick, or it is a constant, which is worked
out under a limit so that it cannot hang.
"""

import ast
import hashlib
import math
import operator
import re
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

PHASE = "year_phase"
ELEMENTWISE = ("abs", "cos", "exp", "log", "log10", "log1p", "maximum", "minimum", "sin", "sqrt")
# The arguments that each takes after its covariate, in order.
_TRANSFORMS = {
    "C": ("contrasts", "levels", "spans_intercept"),
    "bs": (
        *("df", "knots", "degree", "include_intercept"),
        *("lower_bound", "upper_bound", "extrapolation"),
    ),
    "center": (),
    "harmonics": ("count",),
    "poly": ("degree", "raw"),
    "scale": ("center", "scale", "ddof"),
}
_LIMITS = {"df": 200, "knots": 200, "degree": 50}
_OPERATORS: dict[type, Callable] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_QUOTED = re.compile(r"""`([^`]+)`|'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\"""")
_ARRAY = object()


class Expression:
    """One factor's Python, checked.

    ``code`` is what may run. In it, each name in backticks and each text is a plain name, a key of
    ``aliases`` or of ``texts``, so Formulaic meets no quoting that it could read in another way.
    Of the ``covariates``, ``numbers`` enter arithmetic and ``categories`` enter ``C()``.
    """

    def __init__(self, source: str) -> None:
        self.aliases: dict[str, str] = {}
        self.texts: dict[str, str] = {}
        self.covariates: set[str] = set()
        self.numbers: set[str] = set()
        self.categories: set[str] = set()
        self._source = source
        try:
            tree = ast.parse(_QUOTED.sub(self._unquoted, source).strip(), mode="eval").body
        except SyntaxError:
            self._refuse(None)
        if self._value(tree, frozenset()) is not _ARRAY:
            self._refuse(tree, "A term needs a covariate.")
        self.code = ast.unparse(tree)

    def _unquoted(self, quoted: re.Match) -> str:
        name = f"_{hashlib.sha256(ascii(quoted[0]).encode()).hexdigest()[:16]}"
        if quoted[1]:
            self.aliases[name] = quoted[1]
        else:
            self.texts[name] = ast.literal_eval(quoted[0])
        return f" {name} "

    def _refuse(self, node: ast.AST | None, cure: str = "") -> NoReturn:
        part = ast.unparse(node) if node else self._source
        for name, original in self.aliases.items():
            part = part.replace(name, f"`{original}`")
        for name, text in self.texts.items():
            part = part.replace(name, repr(text))
        cure = cure or (
            "It takes covariates, numbers, arithmetic, comparisons and these functions: "
            f"{', '.join([*ELEMENTWISE, 'I', *_TRANSFORMS])}. Compute anything else beforehand, "
            "as a coordinate."
        )
        raise ValueError(f"A formula may not contain {part!r}. {cure}")

    def _value(self, node: ast.AST, within: frozenset[str]) -> Any:
        """The number that a part comes to, or ``_ARRAY``. ``within`` says what surrounds it."""
        match node:
            case ast.Constant(value=int() | float() as number):
                return self._computed(node, lambda: number, [])
            case ast.Name(id=name) if name not in self.texts:
                name = self.aliases.get(name, name)
                self.covariates.add(name)
                if "arithmetic" in within:
                    self.numbers.add(name)
                if "C" in within:
                    self.categories.add(name)
                return _ARRAY
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                inner = within if isinstance(op, ast.Add) else within | {"arithmetic"}
                values = [self._value(side, inner) for side in (left, right)]
                return self._computed(node, _OPERATORS[type(op)], values)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                values = [self._value(operand, within | {"arithmetic"})]
                return self._computed(node, _OPERATORS[type(op)], values)
            case ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
                inner = within - {"arithmetic"} | {"comparison"}
                sides = [side for side in (left, right) if self._text(side) is None]
                values = [self._value(side, inner) for side in sides]
                if len(values) == 2 or any(value is _ARRAY for value in values):
                    return self._computed(node, _OPERATORS[type(op)], values)
            case ast.Compare() | ast.BoolOp():
                self._refuse(node, "Join single comparisons with & or |: I((x > 1) & (x < 5)).")
            case ast.Call():
                return self._call(node, within)
        self._refuse(node)

    def _text(self, node: ast.AST) -> str | None:
        return self.texts.get(node.id) if isinstance(node, ast.Name) else None

    def _computed(self, node: ast.AST, function: Callable, values: list) -> Any:
        if any(value is _ARRAY for value in values):
            return _ARRAY
        try:
            if function is operator.pow:
                math.pow(*values)  # overflows at once where whole numbers would take for ever
            with np.errstate(all="ignore"):
                if math.isfinite(result := function(*values)):
                    return result
        except (ArithmeticError, TypeError, ValueError):
            pass
        self._refuse(node, "It does not come to a finite number.")

    def _call(self, node: ast.Call, within: frozenset[str]) -> Any:
        name = ast.unparse(node.func)
        arguments = list(node.args)
        if name == "I" or name.removeprefix("np.") in ELEMENTWISE:
            function = getattr(np, name.removeprefix("np.")) if name != "I" else lambda x: x
            count = getattr(function, "nin", 1)
            if node.keywords or len(arguments) != count:
                self._refuse(node, f"{name} takes {count} unnamed argument{'s' * (count > 1)}.")
            inner = within if name == "I" else within | {"arithmetic"}
            return self._computed(node, function, [self._value(a, inner) for a in arguments])
        # Comparing those that give several columns would give one plain True or False.
        if name not in _TRANSFORMS or ("comparison" in within and name in ("bs", "harmonics")):
            self._refuse(node)
        inner = within | {"C" if name == "C" else "arithmetic"}
        if name == "harmonics":
            self.covariates.add(PHASE)
        elif not arguments or self._value(arguments.pop(0), inner) is not _ARRAY:
            self._refuse(node, f"{name} needs a covariate as its first argument.")
        allowed = _TRANSFORMS[name]
        if len(arguments) > len(allowed) or any(k.arg not in allowed for k in node.keywords):
            self._refuse(node, f"The options of {name} are: {', '.join(allowed) or 'none'}.")
        named = [(str(keyword.arg), keyword.value) for keyword in node.keywords]
        for option, argument in [*zip(allowed, arguments, strict=False), *named]:
            self._check_option(node, option, argument)
        return _ARRAY

    def _check_option(self, call: ast.Call, option: str, argument: ast.expr) -> None:
        is_list = option in ("levels", "knots") and isinstance(argument, ast.List | ast.Tuple)
        values = []
        for item in getattr(argument, "elts", []) if is_list else [argument]:
            is_none = isinstance(item, ast.Constant) and item.value is None
            is_text = self._text(item) is not None and (
                option == "extrapolation" or (is_list and option == "levels")
            )
            if not (is_none or is_text):
                values.append(self._value(item, frozenset()))
        if any(value is _ARRAY for value in values):
            self._refuse(call, f"Write {option} out, in numbers or quoted text.")
        size = len(values) if is_list else max(values, default=0)
        if size > _LIMITS.get(option, math.inf):
            self._refuse(call, f"The limit for {option} is {_LIMITS[option]}.")
        if option == "knots" and values != sorted(values):
            self._refuse(call, "Give the knots in rising order.")
