"""The code in the README and in the manual runs, and the manual covers the public names."""

import importlib.util
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import qiskit_bosonic_qsp as bqsp

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks_of(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=lambda p: p.name)
def test_page(page, tmp_path, monkeypatch):
    if page.name == "bosonic-qiskit.md":
        pytest.importorskip("bosonic_qiskit")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks_of(page):
        needs = re.match(r"# Needs the (\w+) extra", block)
        module = (
            needs
            and {
                "dynamics": "qiskit_dynamics",
                "dask": "distributed",
                "laboneq": "laboneq",
                "qua": "qm",
            }[needs[1]]
        )
        if not module or importlib.util.find_spec(module):
            exec(compile(block, str(page), "exec"), namespace)
    plt.close("all")
    assert len(namespace) > 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = [*bqsp.__all__, *bqsp.qsp.__all__, *bqsp.presets.__all__]
    assert [name for name in names if not re.search(rf"`(\w+\.)?{name}\b", text)] == []
