"""Execute the notebooks, and store their outputs in them."""

import argparse
import os
import re
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
# A quick run fits each model once and briefly, so compiling would take most of its time.
_WITHOUT_COMPILER = "import pytensor; pytensor.config.mode = 'FAST_COMPILE'"
_SAMPLED_WHEN_QUICK = {"your-own-model"}


def execute(path: Path, quick: bool) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    if quick and path.stem not in _SAMPLED_WHEN_QUICK:
        notebook.cells.insert(0, nbformat.v4.new_code_cell(_WITHOUT_COMPILER))
    client = NotebookClient(
        notebook,
        kernel_name="python3",
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": path.parent}},
    )
    # One thread, as the matrices are small; and the kernel of this Python, not another on PATH.
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    settings = {"OMP_NUM_THREADS": "1", "PATH": search, "NOTEBOOKS_QUICK": "1" if quick else ""}
    with tempfile.TemporaryDirectory() as folder:
        if os.name == "posix":  # private sockets, in place of open ports
            client.config.KernelManager.update(transport="ipc", ip=os.path.join(folder, "kernel"))
        client.execute(env=os.environ | settings)
    notebook.metadata.pop("widgets", None)
    for cell in (cell for cell in notebook.cells if "outputs" in cell):  # what progress bars leave
        cell.outputs = [each for each in cell.outputs if each.get("data") != {"text/plain": ""}]
    return notebook


def machine_paths(notebook: nbformat.NotebookNode) -> set[str]:
    """Paths of this computer in the outputs, which do not belong in a repository."""
    roots = {str(FOLDER.parent), sys.prefix, sys.base_prefix, str(Path.home()), "/tmp"} - {os.sep}
    pattern = re.compile("(?:" + "|".join(map(re.escape, roots)) + r")[/\\]\S+")
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    texts = [output.get("text", "") for output in outputs] + [
        text
        for output in outputs
        for kind, text in output.get("data", {}).items()
        if kind.startswith("text/")
    ]
    return set(pattern.findall("\n".join(texts)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="notebooks to run (default: all)")
    parser.add_argument("--quick", action="store_true", help="run small versions; store nothing")
    args = parser.parse_args()
    known = {path.stem: path for path in sorted(FOLDER.glob("*.ipynb"))}
    names = [Path(name).stem for name in args.names] or list(known)
    if unknown := [name for name in names if name not in known]:
        parser.error(f"there is no notebook {unknown[0]}; choose from {', '.join(known)}")
    for name in names:
        began = time.perf_counter()
        try:
            notebook = execute(known[name], args.quick)
        except CellExecutionError as error:
            sys.exit(f"{name} failed, and was left as it was.\n{error}")
        if paths := machine_paths(notebook):
            sys.exit(f"{name} prints {min(paths)}, and was left as it was. Keep paths out of it.")
        if not args.quick:
            nbformat.write(notebook, known[name])
        print(f"{name}: ran in {time.perf_counter() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()
