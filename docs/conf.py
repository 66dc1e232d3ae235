"""The configuration of the site, which `make docs` builds into build/site.

The pages are plain Markdown that reads well in the repository. What only Sphinx needs is added
here, to copies in build/source: the sidebar, from the lists in index.md, and the reference.
"""

import inspect
import re
import shutil
from importlib import metadata
from pathlib import Path

from docutils import nodes
from sphinx.addnodes import pending_xref

import qiskit_bosonic_qsp as bqsp

ROOT = Path(__file__).parents[1]
PACKAGE = bqsp.__name__
# The page of the reference for each package that defines public names.
TOPICS = {
    "device": "Devices",
    "circuit": "Gates, measurements and codes",
    "transpiler": "Compiling",
    "synthesis": "Compiling",
    "pulses": "Schedules",
    "backend": "Simulating",
    "analysis": "Fidelities, tomography and plots",
    "calibration": "Calibration",
    "export": "Export",
    "qsp": "QSP angles",
}

project = html_title = "qiskit-bosonic-qsp"
release = metadata.version(project)
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxcontrib.katex"]
root_doc = "README"
html_theme = "furo"
html_show_copyright = html_copy_source = False
html_css_files = ["site.css"]
html_static_path = ["site.css"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
# notebooks.py has executed them. Progress bars go to stderr, and warnings fail that run.
nb_execution_mode, nb_output_stderr, nb_merge_streams = "off", "remove", True
# Browsers draw MathML themselves, so the site loads no fonts or styles from elsewhere.
katex_options, katex_css_path = 'output: "mathml"', "site.css"

default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"


def public_objects():
    """Yield each public function and class, with its name below the package."""
    for module, prefix in ((bqsp, ""), (bqsp.presets, "presets."), (bqsp.qsp, "qsp.")):
        for name in module.__all__:
            if not inspect.ismodule(found := getattr(module, name)):
                yield prefix + name, found


def toctree(entries, options):
    return f"\n```{{toctree}}\n{options}\n\n" + "".join(f"{e}\n" for e in entries) + "```\n"


def write_reference(folder):
    """Write one page for each topic, and return their names."""
    pages = dict.fromkeys(TOPICS.values(), "")
    for name, found in sorted(public_objects(), key=lambda pair: pair[1].__module__):
        entry = f".. autofunction:: {PACKAGE}::{name}\n\n"
        if inspect.isclass(found):
            # A class without arguments in its docstring is only returned, and never built by users.
            signature = "" if "Args:" in found.__doc__ else "()"
            entry = f".. autoclass:: {PACKAGE}::{name}{signature}\n   :members:\n\n"
        pages[TOPICS[found.__module__.split(".")[1]]] += entry
    names = []
    for title, entries in pages.items():
        if entries:
            names.append("reference-" + re.match(r"\w+", title)[0].lower())
            text = f"{title}\n{'=' * len(title)}\n\n.. currentmodule:: {PACKAGE}\n\n{entries}"
            (folder / f"{names[-1]}.rst").write_text(text, "utf-8")
    return names


def gather_sources(app, config):
    source = Path(app.srcdir)
    shutil.copytree(ROOT / "docs", source / "docs", dirs_exist_ok=True)
    (source / "tutorials").mkdir(exist_ok=True)
    for path in ROOT.glob("tutorials/*.ipynb"):
        shutil.copy(ROOT / "build" / "tutorials" / path.name, source / "tutorials")
    # Pages may link to any source file, which the site then offers for download.
    for name in ("benchmarks", "tests", PACKAGE):
        shutil.copytree(ROOT / name, source / name, dirs_exist_ok=True)
    for path in [*ROOT.glob("*.md"), ROOT / "LICENSE", *ROOT.glob("tutorials/*.py")]:
        shutil.copy(path, source / path.relative_to(ROOT))

    sidebar = toctree(["docs/index"], ":hidden:")
    for section in (ROOT / "docs" / "index.md").read_text("utf-8").split("\n## ")[1:]:
        links = re.findall(r"^\| \[([^]]+)\]\(([^)#]+)\)", section, re.MULTILINE)
        pages = [
            f"{text} <{link[3:] if link[:3] == '../' else 'docs/' + link}>" for text, link in links
        ]
        sidebar += toctree(pages, f":hidden:\n:caption: {section.splitlines()[0]}")
    reference = toctree(write_reference(source / "docs"), ":maxdepth: 1")
    for name, ending in (("README.md", sidebar), ("docs/api.md", reference)):
        text = (ROOT / name).read_text("utf-8")
        text = re.sub(r"\]\(tutorials/?\)", "](docs/index.md#tutorials)", text)
        (source / name).write_text(text + ending, "utf-8")


def escape_kets(app, what, name, found, options, lines):
    """Keep reStructuredText from reading |g> or α* as markup, outside code."""
    code_indent, in_literal = None, False
    for index, line in enumerate(lines):
        indent, text = len(line) - len(line.lstrip()), line.strip()
        if code_indent is not None and (not text or indent > code_indent):
            continue
        code_indent = indent if text.endswith("::") or text == "Example:" else None
        parts = line.split("``")
        for place, part in enumerate(parts):
            if (place + in_literal) % 2 == 0:
                parts[place] = re.sub(r"(`[\w.]+`)(?=\w)", r"\1\\ ", part.replace("|", r"\|"))
                parts[place] = re.sub(r"(?<=[^\s*])\*", r"\\*", parts[place])
        in_literal ^= len(parts) % 2 == 0
        lines[index] = "``".join(parts)


def list_options(app, what, name, found, options, lines):
    """Show the keywords that are described under ``**options`` as a list."""
    starts = [index for index, line in enumerate(lines) if line.strip().startswith("**options:")]
    for index in range(starts[0] + 1, len(lines)) if starts else ():
        if re.match(r"\S", lines[index]):
            break
        if "" in lines[starts[0] : index]:
            lines[index] = re.sub(r"^( {8})(\w+):", r"\1-   ``\2``:", lines[index])


def link_public_names(app, tree):
    """Turn each public name in a page's text into a link to the reference."""
    names = {name for name, _ in public_objects()}
    for node in list(tree.findall(nodes.literal)):
        name = node.astext().removeprefix("bqsp.").partition("(")[0]
        linked = isinstance(node.parent, nodes.reference | nodes.title | pending_xref)
        if not linked and (name in names or name.rpartition(".")[0] in names):
            link = pending_xref(refdomain="py", reftype="obj", reftarget=f"{PACKAGE}.{name}")
            node.parent.replace(node, link)
            link += node


def write_front_page(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("config-inited", gather_sources)
    app.connect("autodoc-process-docstring", escape_kets, priority=400)
    app.connect("autodoc-process-docstring", list_options, priority=400)
    app.connect("doctree-read", link_public_names)
    app.connect("build-finished", write_front_page)
