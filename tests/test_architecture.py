import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import qiskit_bosonic_qsp as bqsp

PACKAGE = Path(bqsp.__file__).parent
CORE = ["qsp", "device", "pulses", "program", "synthesis", "simulation", "compiler", "export"]
ROOMS = [*CORE, "circuit", "transpiler", "backend", "analysis", "calibration"]


def imports_of(room):
    for path in (PACKAGE / room).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)


@pytest.mark.parametrize("room", ROOMS)
def test_a_room_imports_only_earlier_rooms(room):
    imports = list(imports_of(room))
    ours = {parts[1] for parts in imports if parts[0] == PACKAGE.name and parts[1][0] != "_"}
    assert ours <= set(ROOMS[: ROOMS.index(room) + 1])
    qiskit = {parts[1] for parts in imports if parts[0] == "qiskit"}
    assert room not in CORE or qiskit <= ({"pulse"} if room == "export" else set())


def test_every_folder_is_a_room():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(ROOMS)
    manual = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text("utf-8")
    assert re.findall(r"^\| `(\w+)` \|", manual.partition("\n## ")[0], re.MULTILINE) == ROOMS


def test_simulation_knows_nothing_of_how_pulses_were_made():
    assert not any(
        parts[1:2] in (["synthesis"], ["compiler"]) for parts in imports_of("simulation")
    )


@pytest.mark.parametrize(("folder", "other"), [("tests", "benchmarks"), ("benchmarks", "tests")])
def test_tests_and_benchmarks_do_not_import_each_other(folder, other):
    assert other not in {parts[0] for parts in imports_of(Path(__file__).parents[1] / folder)}


def test_importing_the_package_loads_no_optional_or_slow_library():
    code = "import sys, qiskit_bosonic_qsp; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"qiskit_dynamics", "matplotlib.pyplot", "qutip", "dask", "laboneq", "qm"} & set(
        loaded.stdout.split()
    )
