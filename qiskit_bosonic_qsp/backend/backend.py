"""A device as a Qiskit backend."""

import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit.providers import BackendV2, JobStatus, JobV1
from qiskit.providers import Options as BackendOptions
from qiskit.result import Result
from qiskit.transpiler import Target

from qiskit_bosonic_qsp._checks import known_options, whole_number
from qiskit_bosonic_qsp._limits import MAX_SHOTS
from qiskit_bosonic_qsp._warnings import warn
from qiskit_bosonic_qsp.backend.counts import experiment_data, readable_by_sampler, reported_bits
from qiskit_bosonic_qsp.backend.schedules import Playable, schedule_for
from qiskit_bosonic_qsp.device.device import Device, system_of
from qiskit_bosonic_qsp.device.noise import jumps_of
from qiskit_bosonic_qsp.pulses.schedule import Schedule
from qiskit_bosonic_qsp.simulation.branching.initial_states import initial_state
from qiskit_bosonic_qsp.simulation.branching.watch import Finding
from qiskit_bosonic_qsp.simulation.simulator import (
    MAX_BRANCHES,
    MAX_ITERATIONS,
    Settings,
    Simulator,
)
from qiskit_bosonic_qsp.synthesis.options import OPTION_NAMES, Options
from qiskit_bosonic_qsp.transpiler.plugins import PLUGIN_NAME, target_for

_SETTINGS = ("engine", "max_branches", "max_iterations", "solver_options", "progress")


class QumodeBackend(BackendV2):
    """Runs circuits as pulses on a simulated device. ``transpile(circuit, backend)`` lowers them.

    Shots are drawn from the exact branch probabilities, so their number costs almost nothing. Past
    `max_branches`, each shot is a sampled trajectory. Each experiment's ``metadata`` holds
    ``engine``, ``trajectories`` and ``dropped_probability``, as a `SimulationResult` does.

    Args:
        device: The hardware to simulate.
        **options: ``shots``, ``memory`` and ``seed_simulator`` (or ``seed``); ``engine``,
            ``solver_options``, ``initial_state``, ``max_branches`` and ``max_iterations`` as for
            `simulate`; and those of `compile_schedule`. `run` takes them too.

    Example:
        >>> from qiskit import QuantumCircuit
        >>> from qiskit_bosonic_qsp import ParityMeasure, presets
        >>> circuit = QuantumCircuit(2, 1)
        >>> _ = circuit.append(ParityMeasure(cutoff=4), [0, 1], [0])
        >>> backend = QumodeBackend(presets.ideal(4), initial_state=[0, 1, 0, 0])
        >>> backend.run(circuit, shots=100).result().get_counts()
        {'1': 100}
    """

    def __init__(self, device: Device, **options: Any) -> None:
        super().__init__(name="qumode_simulator", description=repr(device), backend_version="1")
        self._device = device
        self._target: tuple[Options, Any, Target] | None = None
        self.set_options(**self._checked_options(options))
        Settings.checked(self.options.engine, solver_options=self.options.solver_options)
        _ = self.target

    @classmethod
    def _default_options(cls) -> BackendOptions:
        return BackendOptions(
            shots=1024,
            memory=False,
            seed_simulator=None,
            engine=None,
            solver_options=None,
            initial_state=None,
            max_branches=MAX_BRANCHES,
            max_iterations=MAX_ITERATIONS,
            **{name: getattr(Options(), name) for name in OPTION_NAMES},
        )

    @property
    def device(self) -> Device:
        """The simulated hardware."""
        return self._device

    @property
    def target(self) -> Target:
        """The instructions that the backend takes, on any wires."""
        # The options may change at any time, and transpile asks for the target very often.
        options = Options.parse(_compile_options(dict(self.options)))
        state = self.options.initial_state
        if self._target is None or self._target[0] != options or self._target[1] is not state:
            self._target = options, state, target_for(self._device, options, state)
        return self._target[2]

    @property
    def max_circuits(self) -> None:
        """There is no limit."""
        return None

    def get_translation_stage_plugin(self) -> str:
        """Name the stage in which ``transpile`` lowers.

        Returns:
            The name of this package's plugin.

        :meta private:
        """
        return PLUGIN_NAME

    def get_scheduling_stage_plugin(self) -> str:
        """Name the stage that finishes the lowering.

        Returns:
            The name of this package's plugin.

        :meta private:
        """
        return PLUGIN_NAME

    def run(self, run_input: Playable | Sequence[Playable], **options: Any) -> JobV1:
        """Run circuits, lowered or not, or schedules. The job is done when this returns.

        Args:
            run_input: One circuit or `Schedule`, or a list of them.
            **options: Those of the backend, for this job only.

        Returns:
            A finished job, whose ``result()`` is a Qiskit `Result`.
        """
        settings = {**self.options, **self._checked_options(options)}
        programs = list(run_input) if isinstance(run_input, list | tuple) else [run_input]
        seed = settings["seed_simulator"]
        seeds = np.random.SeedSequence(None if seed is None else whole_number("seed", seed, 0))
        findings: list[Finding] = []
        experiments = [
            self._experiment(program, settings, np.random.default_rng(own_seed), findings)
            for program, own_seed in zip(programs, seeds.spawn(len(programs)), strict=True)
        ]
        _warn_of_worst(findings)
        job_id = str(uuid.uuid4())
        result = {
            "backend_name": self.name,
            "backend_version": self.backend_version,
            "qobj_id": job_id,
            "job_id": job_id,
            "success": True,
            "status": "COMPLETED",
            "results": experiments,
        }
        found = Result.from_dict(result)
        for experiment, program in zip(found.results, programs, strict=True):
            experiment.data = readable_by_sampler(experiment.data, program)
        return _FinishedJob(self, job_id, found)

    def _checked_options(self, options: dict[str, Any]) -> dict[str, Any]:
        renamed = {"seed_simulator" if key == "seed" else key: v for key, v in options.items()}
        known_options(renamed, list(self.options))
        return renamed

    def _experiment(
        self,
        program: Playable,
        options: dict[str, Any],
        rng: np.random.Generator,
        findings: list[Finding],
    ) -> dict[str, Any]:
        device, system = self._device, system_of(self._device)
        shots = whole_number("shots", options["shots"], 1, MAX_SHOTS)
        settings = Settings.checked(*(options[k] for k in _SETTINGS))
        state = initial_state(system, options["initial_state"], bool(jumps_of(device)))
        own = {} if isinstance(program, Schedule) else _compile_options(options)
        schedule = schedule_for(program, device, own, options["initial_state"])
        simulator = Simulator(schedule, device, settings, on_finding=findings.append)
        found = simulator.run(state, shots, rng)
        if simulator.trajectories:
            records = [(path.memory, path.trajectories) for path in found]
        else:
            weights = {path.memory: max(path.probability, 0.0) for path in found}
            draws = rng.multinomial(shots, np.divide([*weights.values()], sum(weights.values())))
            records = list(zip(weights, draws.tolist(), strict=True))
        num_clbits, registers = reported_bits(program, schedule)
        return {
            "shots": shots,
            "success": True,
            "seed_simulator": options["seed_simulator"],
            "data": experiment_data(records, num_clbits, rng if options["memory"] else None),
            "header": {
                "name": getattr(program, "name", "schedule"),
                "metadata": getattr(program, "metadata", {}),
                "memory_slots": num_clbits,
                "creg_sizes": [[name, len(bits)] for name, bits in registers],
            },
            "metadata": {
                "engine": settings.engine,
                "trajectories": simulator.trajectories,
                "dropped_probability": simulator.dropped,
            },
        }

    def __repr__(self) -> str:
        return f"<QumodeBackend of {self._device!r}>"


class _FinishedJob(JobV1):
    _async = False

    def __init__(self, backend: BackendV2, job_id: str, result: Result) -> None:
        super().__init__(backend, job_id)
        self._result = result

    def submit(self) -> None:
        """Do nothing: the job ran when it was made."""

    def result(self, timeout: float | None = None) -> Result:
        """Return the result."""
        return self._result

    def status(self) -> JobStatus:
        """Return that the job is done."""
        return JobStatus.DONE


def _warn_of_worst(findings: list[Finding]) -> None:
    """Give one warning of each kind for a whole job, which may have hundreds of experiments."""
    for key in dict.fromkeys(found.key for found in findings):
        same = [found for found in findings if found.key == key]
        others = f" This is the worst of {len(same)} such experiments." * (len(same) > 1)
        warn(max(same).message + others)


def _compile_options(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in OPTION_NAMES}
