"""Running the Python blocks of a Markdown page."""

import importlib.util
import re

import matplotlib.pyplot as plt
import pytest

EXTRAS = {"dynamics": "qiskit_dynamics", "dask": "distributed", "laboneq": "laboneq", "qua": "qm"}


def blocks_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def run_page(page):
    """Run the blocks whose extras are installed, in one namespace, and return that."""
    if page.stem == "bosonic-qiskit":
        pytest.importorskip("bosonic_qiskit")
    namespace = {}
    for block in blocks_of(page):
        needs = re.match(r"# Needs the (\w+) extra", block)
        if not needs or importlib.util.find_spec(EXTRAS[needs[1]]):
            exec(compile(block, str(page), "exec"), namespace)
    plt.close("all")
    return namespace
