"""Execute the tutorials, once for both the tests and the site.

The results stay in build/tutorials until a notebook or the package changes.
"""

import hashlib
import os
import pickle
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbclient
import nbformat

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "tutorials").glob("*.ipynb"))
RESULTS = ROOT / "build" / "tutorials"

_FIRST_CELL = "import warnings; warnings.simplefilter('error', UserWarning)"
_LAST_CELL = """
import contextlib, pathlib, pickle
_pickles = {{}}
for _name in [_name for _name in globals() if _name[0] != "_"]:
    with contextlib.suppress(Exception):  # Modules, for one, cannot be pickled.
        _pickles[_name] = pickle.dumps(globals()[_name])
pathlib.Path({path!r}).write_bytes(pickle.dumps(_pickles))
"""


def executed(path):
    """Return a notebook with its outputs. An error or one of our warnings in it raises."""
    result, sources = RESULTS / path.name, sorted((ROOT / "qiskit_bosonic_qsp").rglob("*.py"))
    digest = hashlib.sha256(b"".join(each.read_bytes() for each in [path, *sources])).hexdigest()
    if result.exists() and (notebook := nbformat.read(result, 4)).metadata.get("digest") == digest:
        return notebook

    RESULTS.mkdir(parents=True, exist_ok=True)
    notebook = nbformat.read(path, 4)
    last = _LAST_CELL.format(path=str(result.with_suffix(".pickle")))
    cell = nbformat.v4.new_code_cell
    notebook.cells = [cell(_FIRST_CELL), *notebook.cells, cell(last)]
    with tempfile.TemporaryDirectory() as folder:
        client = nbclient.NotebookClient(
            notebook, timeout=600, resources={"metadata": {"path": folder}}
        )
        # With no installed kernel in sight, "python3" is the interpreter that runs this file.
        client.create_kernel_manager().kernel_spec_manager.kernel_dirs = []
        client.execute(env={k: v for k, v in os.environ.items() if k != "MPLBACKEND"})
    notebook.cells, notebook.metadata.digest = notebook.cells[1:-1], digest
    nbformat.write(notebook, result)
    return notebook


def variables(stem, *names):
    """Return the final values of these variables in the tutorial of this file name."""
    executed(ROOT / "tutorials" / f"{stem}.ipynb")
    pickles = pickle.loads((RESULTS / f"{stem}.pickle").read_bytes())
    return {name: pickle.loads(pickles[name]) for name in names}


if __name__ == "__main__":
    chosen = [Path(name) for name in sys.argv[1:]] or NOTEBOOKS
    with ThreadPoolExecutor(2) as pool:
        for path, _ in zip(chosen, pool.map(executed, chosen), strict=True):
            print(f"Executed {path.name}", flush=True)
