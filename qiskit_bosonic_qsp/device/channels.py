"""Names of drive channels and of the subsystems that carry a frame.

=================  =====================================================================
``ancilla<j>``     Rabi drive W of ancilla j
``mode<m>``        Drive E of mode m
``detuning<j>``    Frequency shift of ancilla j
``mixer<m>_<n>``   Beam-splitter pump between modes m and n
``coupler<j>_<m>`` Switch (1 is on) of the coupling between ancilla j and mode m
=================  =====================================================================
"""

import re
from collections.abc import Sequence

_INDEX_COUNT = {"ancilla": 1, "mode": 1, "detuning": 1, "mixer": 2, "coupler": 2}


def channel_name(kind: str, *indices: int) -> str:
    """Return a name such as ``mixer0_1``."""
    return kind + "_".join(map(str, indices))


def parse_channel(name: str) -> tuple[str, tuple[int, ...]]:
    """Split a channel's name into its kind and indices."""
    match = re.fullmatch(r"([a-z]+)([0-9]+(?:_[0-9]+)?)", str(name))
    indices = tuple(map(int, match[2].split("_"))) if match else ()
    if not match or _INDEX_COUNT.get(match[1]) != len(indices):
        raise ValueError(f"{name!r} is no channel. Channels look like 'ancilla0' or 'mixer0_1'.")
    return match[1], indices


def check_channel(name: str, ancillas: int, modes: int, kinds: Sequence[str] = ()) -> str:
    """Return `name`, checked to be a channel of a device this size, and of `kinds` if given."""
    kind, indices = parse_channel(name)
    if kinds and kind not in kinds:
        raise ValueError(f"Expected a {' or '.join(kinds)}, got {name!r}.")
    counts = {"mode": [modes], "mixer": [modes, modes], "coupler": [ancillas, modes]}
    pairs = zip(indices, counts.get(kind, [ancillas]), strict=True)
    if (
        any(index >= count for index, count in pairs)
        or name != channel_name(kind, *indices)
        or (kind == "mixer" and indices[0] == indices[1])
    ):
        raise ValueError(
            f"The device, with {modes} mode(s) and {ancillas} ancilla(s), has no {name!r}."
        )
    return name


def modes_text(modes: Sequence[int]) -> str:
    """Return ``"mode 0"`` or ``"mode 0 and mode 1"``, for messages."""
    return " and ".join(f"mode {mode}" for mode in modes)


def moves_photons(channel: str) -> bool:
    """Return whether a channel drives modes, rather than an ancilla."""
    return channel.startswith(("mode", "mixer"))
