"""Warnings that name the line of the user's code that caused them."""

import sys
import warnings
from types import FrameType

_LIBRARIES = ("qiskit_bosonic_qsp", "qiskit", "contextlib")


def warn(message: str) -> None:
    """Issue a `UserWarning` from the first caller outside this package and Qiskit."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
