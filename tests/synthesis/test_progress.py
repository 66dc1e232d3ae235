import io
import sys

import pytest

from qiskit_bosonic_qsp import _progress
from qiskit_bosonic_qsp.synthesis.effort import Effort


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Cell(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(
    ("stream", "variable", "progress", "shown"),
    [
        (Terminal, "", True, True),
        (Terminal, "0", True, True),
        (Cell, "", True, True),
        (io.StringIO, "", True, False),
        (Terminal, "1", True, False),
        (Cell, "true", True, False),
        (Terminal, "", False, False),
    ],
)
def test_a_bar_shows_only_where_it_can_be_redrawn(stream, variable, progress, shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", output := stream())
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)
    monkeypatch.setenv("TQDM_DISABLE", variable)
    with Effort(progress) as effort:
        effort.spend(10, 0.5)
    assert ("Fitting pulses" in output.getvalue()) if shown else not output.getvalue()
