"""The one progress bar of the package."""

from __future__ import annotations

import os
import sys
from typing import Any

from tqdm import tqdm

# Work that ends sooner than this shows no bar.
_DELAY_SECONDS = 2.0
_OFF = ("", "0", "false", "no", "off", "n", "f", "none")


def progress_bar(
    description: str, unit: str, *, total: int | None = None, show: bool = True
) -> tqdm[Any]:
    """Return a bar to use in a ``with`` block, and to advance by ``update()``.

    It appears after two seconds and leaves no trace. It stays hidden where ``TQDM_DISABLE`` is set,
    and in a log file, where each redraw would become a line.
    """
    # tqdm reads the variable only on import, and an explicit `disable` overrides it.
    allowed = os.environ.get("TQDM_DISABLE", "").strip().lower() in _OFF
    return tqdm(
        desc=description,
        unit=f" {unit}",
        total=total,
        delay=_DELAY_SECONDS,
        leave=False,
        miniters=0,  # So that update(0) redraws the time and the note of a long step.
        disable=not (show and allowed and _redraws(sys.stderr)),
    )


def _redraws(stream: object) -> bool:
    """Return whether a carriage return redraws a line: in a terminal, or in a notebook's cell."""
    in_notebook = any(kind.__module__.startswith("ipykernel") for kind in type(stream).__mro__)
    return in_notebook or bool(getattr(stream, "isatty", bool)())
