import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bayeslaplace as bl
from bayeslaplace.inference.likelihoods import LIKELIHOODS
from bayeslaplace.inference.likelihoods.base import Likelihood
from bayeslaplace.maths.fields import Field
from bayeslaplace.maths.tails import Tail
from bayeslaplace.model.effects import Effect
from tests.helpers import subclasses

PACKAGE = Path(bl.__file__).parent
STAGES = [
    "messages",
    "maths",
    "data",
    "blocks",
    "model",
    "inference",
    "predict",
    "checks",
    "user_model",
    "plots",
    "report",
    "api",
    "cli",
]
COMPONENTS = (
    bl.TailFamily,
    bl.CorrelationFamily,
    bl.FieldFamily,
    Field,
    Tail,
    Effect,
    Likelihood,
)
KIND_NAMES = {*LIKELIHOODS, "laplace", "gaussian", "gamma", "weibull", "pareto", "matern", "stable"}
# These turn a user's words into components.
NAMING_MODULES = {
    "bayeslaplace.model.fields",
    "bayeslaplace.model.recommended",
    "bayeslaplace.cli.fit",
}
NOT_OF_COMPONENTS = {
    "bayeslaplace.api.compare": {"_posterior"},
    "bayeslaplace.cli.console": {"_actions"},
}
RELEASED = Path(__file__).with_name("public_api.txt")


def imported_stages(file):
    package = file.relative_to(PACKAGE.parent).parts[:-1]
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            names = [
                [*base, *filter(None, (node.module or "").split(".")), a.name] for a in node.names
            ]
        else:
            continue
        for parts in (parts for parts in names if parts[0] == "bayeslaplace"):
            if parts[1:] != ["__version__"]:
                yield parts[1] if parts[1:] and parts[1] in STAGES else "api"


def test_imports_point_only_back_along_the_stages():
    backward = 0
    for file in PACKAGE.glob("*/**/*.py"):
        own = STAGES.index(file.relative_to(PACKAGE).parts[0])
        for stage in imported_stages(file):
            assert STAGES.index(stage) <= own, f"{file} imports {stage}"
            backward += STAGES.index(stage) < own
    assert backward > 100


def names_in(node):
    names = {n.id for n in ast.walk(node) if isinstance(n, ast.Name)}
    return names | {n.attr for n in ast.walk(node) if isinstance(n, ast.Attribute)}


def trespasses(source, module):
    """The lines of a module that test which component they hold, or use another's private names.

    Within a component's own module, it may recognise others of its class.
    """
    tree = ast.parse(source)
    for name in bl.__all__:  # the package loads its classes on first use
        getattr(bl, name)
    kinds = {
        kind.__name__
        for base in COMPONENTS
        for kind in subclasses(base)
        if kind.__module__.startswith("bayeslaplace") and kind.__module__ != module
    }
    # A module's own private names, and those that its classes inherit.
    own = {n.name for n in ast.walk(tree) if isinstance(n, ast.FunctionDef)} | {
        n.attr
        for n in ast.walk(tree)
        if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store)
    }
    own |= NOT_OF_COMPONENTS.get(module, set())
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
            if not (ast.unparse(node.value) in ("self", "cls", "super()") or node.attr in own):
                yield node.lineno
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass"):
            if names_in(node) & kinds:
                yield node.lineno
        elif isinstance(node, ast.MatchClass) and names_in(node) & kinds:
            yield node.lineno
        elif isinstance(node, ast.Compare) and module not in NAMING_MODULES:
            texts = {n.value for n in ast.walk(node) if isinstance(n, ast.Constant)}
            sides = {
                ast.unparse(side).rpartition(".")[2] for side in (node.left, *node.comparators)
            }
            if sides & (kinds | {"LAPLACE", "GAUSSIAN"}) or texts & (KIND_NAMES | kinds):
                yield node.lineno


def test_nothing_outside_a_component_tests_its_kind_or_calls_its_private_methods():
    for file in PACKAGE.glob("*/**/*.py"):
        module = ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)
        assert not list(trespasses(file.read_text(), module)), file


@pytest.mark.parametrize(
    "line",
    [
        "isinstance(spec.options.margins, WeibullTail)",
        "isinstance(field, fields.Gaussian)",
        "type(spec.likelihood) is Joint",
        "type(tail).__name__ == 'ParetoTail'",
        "field is GAUSSIAN",
        "options.inference == 'joint'",
        "options.field in ('laplace', 'gamma')",
        "spec.options.margins._law(values, NUMPY)",
        "match tail:\n case WeibullTail(): pass",
    ],
)
def test_such_trespasses_are_seen(line):
    assert list(trespasses(line, "bayeslaplace.predict.levels"))


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, bayeslaplace; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert {"pymc", "numpy", "matplotlib"}.isdisjoint(loaded.stdout.split())


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return re.sub(
        r" at 0x\w+", "", str(found.replace(parameters=bare, return_annotation=found.empty))
    )


def members(prefix, owner):
    for name, member in inspect.getmembers(owner):
        definer = next((c for c in owner.__mro__ if name in vars(c)), object)
        if not name.startswith("_") and definer.__module__.startswith("bayeslaplace"):
            yield f"{prefix}.{name}" + (
                signature(member) if inspect.isroutine(member) and callable(member) else ""
            )


def public_api():
    for name in sorted(set(bl.__all__) - {"BayesLaplaceWarning"}):
        item = getattr(bl, name)
        if hasattr(item, "dist"):  # the rest of a distribution is PyMC's
            yield f"{name}.dist{signature(item.dist)}"
            continue
        yield name + ("" if name == "Fit" else signature(item))
        if inspect.isclass(item):
            yield from members(name, item)
    yield "BayesLaplaceWarning"
    for owner, accessor in ((bl.Fit, "theory"), (bl.Fit, "plot"), (bl.Model, "plot")):
        kind = inspect.get_annotations(getattr(owner, accessor).fget)["return"]
        yield from members(f"{owner.__name__}.{accessor}", kind)


def test_the_public_names_and_signatures_are_those_listed():
    """Add to public_api.txt freely. A released line may only gain optional arguments."""
    assert list(public_api()) == RELEASED.read_text().splitlines()
