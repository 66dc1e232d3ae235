"""The code in the README and in the manual runs, and the manual covers the public names."""

import re
from pathlib import Path

import pytest

import qiskit_bosonic_qsp as bqsp
from tests.pages import blocks_of, run_page

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.manual
@pytest.mark.parametrize("page", [page for page in PAGES if blocks_of(page)], ids=lambda p: p.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(run_page(page)) > 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors_of(target), f"{name}#{anchor}"


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    names = [*bqsp.__all__, *bqsp.qsp.__all__, *bqsp.presets.__all__]
    assert [name for name in names if not re.search(rf"`(\w+\.)?{name}\b", text)] == []


def test_the_contents_list_every_page_and_tutorial():
    """The site's sidebar is made from those tables."""
    text = (ROOT / "docs" / "index.md").read_text("utf-8")
    listed = re.findall(r"^\| \[[^]]+\]\(([^)#]+)\)", text, re.MULTILINE)
    files = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("tutorials/*.ipynb")]
    wanted = {path.name for path in files} - {"README.md", "index.md"}
    assert sorted(Path(link).name for link in listed) == sorted(wanted)
