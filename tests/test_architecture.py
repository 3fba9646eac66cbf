import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import bayeslaplace as bl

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
    "plots",
    "report",
    "api",
    "cli",
]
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
