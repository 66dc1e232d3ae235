import pytest

pytest.importorskip("ipykernel")
nbformat = pytest.importorskip("nbformat")
notebooks = pytest.importorskip("docs.notebooks", exc_type=ImportError)

each_notebook = pytest.mark.parametrize("path", notebooks.NOTEBOOKS, ids=lambda path: path.stem)


@each_notebook
def test_notebook_is_stored_without_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert notebook.metadata.kernelspec.name == "python3"
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.notebook
@each_notebook
def test_notebook_runs_without_warnings(path):
    cells = notebooks.executed(path).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
