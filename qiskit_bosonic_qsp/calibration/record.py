"""The experiments and counts of a calibration so far, and the file that keeps them."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel, ConfigDict, FiniteFloat, NonNegativeInt

from qiskit_bosonic_qsp._files import (
    FilePath,
    check_version,
    json_text,
    naming,
    parse_json,
    read_text,
    write_text,
)
from qiskit_bosonic_qsp.calibration.experiments import Experiment

_VERSION, _MAX_BYTES = 1, 2**27


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid")

    rotations: list[tuple[FiniteFloat, FiniteFloat]]
    displacements: list[tuple[FiniteFloat, FiniteFloat]]
    waits: list[NonNegativeInt]
    counts: tuple[NonNegativeInt, NonNegativeInt] | None


@dataclass
class Record:
    """Every experiment chosen so far, in order.

    Attributes:
        settings: The arguments that chose them. A file serves only a call with the same ones.
        counts: Those of 0 and of 1 for each experiment, or None while it is not measured.
    """

    settings: dict[str, Any]
    path: FilePath | None
    experiments: list[Experiment] = field(default_factory=list)
    counts: list[list[int] | None] = field(default_factory=list)

    @classmethod
    def open(cls, settings: dict[str, Any], path: FilePath | None) -> Record:
        """Return the record in a file. A new file is written at once, to find a bad path early."""
        record = cls(settings, path)
        if path is not None and os.path.exists(path):
            with naming(path):
                record._read(parse_json(read_text(path, _MAX_BYTES)))
        else:
            record.save()
        return record

    def _read(self, document: Any) -> None:
        keys = {"version", "settings", "experiments"}
        if not isinstance(document, dict) or document.keys() != keys:
            raise ValueError("It is no checkpoint of calibrate. Name another file.")
        check_version(document["version"], _VERSION)
        for name, value in self.settings.items():
            if (stored := dict(document["settings"]).get(name)) != value:
                raise ValueError(
                    f"Its counts were measured with {name}={stored}, but this call has "
                    f"{name}={value}. Repeat the first call to go on, or name another file."
                )
        for index, entry in enumerate(map(_Entry.model_validate, document["experiments"])):
            rotations, alphas = (
                tuple(complex(*pair) for pair in pairs)
                for pairs in (entry.rotations, entry.displacements)
            )
            if not len(rotations) - 1 == len(alphas) == len(entry.waits):
                raise ValueError(f"Its experiment {index} is damaged.")
            self.experiments.append(Experiment(rotations, alphas, tuple(entry.waits)))
            self.counts.append(list(entry.counts) if entry.counts and any(entry.counts) else None)

    def save(self) -> None:
        """Write the file, if there is one."""
        if self.path is None:
            return
        entries = [
            {
                "rotations": [(z.real, z.imag) for z in experiment.rotations],
                "displacements": [(z.real, z.imag) for z in experiment.displacements],
                "waits": experiment.waits,
                "counts": counts,
            }
            for experiment, counts in zip(self.experiments, self.counts, strict=True)
        ]
        document = {"version": _VERSION, "settings": self.settings, "experiments": entries}
        write_text(self.path, json_text(document, ["experiments"]))

    @contextmanager
    def kept_on_failure(self) -> Iterator[None]:
        """Let any exception or interrupt pass, with the counts saved and a note of where."""
        try:
            yield
        except BaseException as error:
            if measured := sum(counts is not None for counts in self.counts):
                self._rescue()
                error.checkpoint = self.path  # type: ignore[attr-defined]
                error.add_note(
                    f"The counts of {measured} experiments are saved. To go on from them, repeat "
                    f"the call to calibrate with checkpoint={os.fspath(self.path or '')!r}."
                )
            raise

    def _rescue(self) -> None:
        if self.path is not None:
            try:
                return self.save()
            except OSError:
                pass
        handle, self.path = tempfile.mkstemp(prefix="calibration_", suffix=".json")
        os.close(handle)
        return self.save()
