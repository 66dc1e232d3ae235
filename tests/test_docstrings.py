"""Every public name has a docstring that describes its arguments and its result."""

import inspect
import re

import pytest

import qiskit_bosonic_qsp as bqsp

# Users get these from functions, and never call their constructors.
RETURNED = {
    *("Branch", "Calibration", "Device", "ErrorBudget", "LoweringReport", "PopulationHistory"),
    *("Schedule", "SimulationResult", "SweepPoint", "SynthesisError"),
}
NAMES = {
    name: found
    for module in (bqsp, bqsp.presets, bqsp.qsp)
    for name in module.__all__
    if not inspect.ismodule(found := getattr(module, name))
}


def is_qiskits(owner, name):
    return any(
        hasattr(base, name) for base in owner.__mro__ if base.__module__.startswith("qiskit.")
    )


METHODS = {
    f"{owner.__name__}.{name}": method
    for owner in filter(inspect.isclass, NAMES.values())
    for name in vars(owner)
    if name[0] != "_" and inspect.isroutine(method := getattr(owner, name, None))
    if not is_qiskits(owner, name)
}
CALLABLES = {name: found for name, found in NAMES.items() if name not in RETURNED} | METHODS


def section(found, title):
    match = re.search(
        rf"^{title}:\n((?:(?:    .*)?\n)*)", inspect.cleandoc(found.__doc__ or "") + "\n", re.M
    )
    return match[1] if match else ""


def undescribed(found):
    described = re.findall(r"^    \**(\w+)(?: \(.*\))?:\s+\S", section(found, "Args"), re.M)
    signature = inspect.signature(found.__init__ if inspect.isclass(found) else found)
    return (signature.parameters.keys() - {"self"}) ^ set(described)


def test_a_missing_or_stale_argument_is_noticed():
    def function(first, *, second, **options):
        """Mention second, but not as an argument.

        Args:
            first: Described.
            third: Gone.
            **options: Described.
        """

    assert undescribed(function) == {"second", "third"}


@pytest.mark.parametrize("name", CALLABLES)
def test_every_argument_is_described(name):
    assert undescribed(CALLABLES[name]) == set()


@pytest.mark.parametrize("name", [n for n, found in CALLABLES.items() if inspect.isroutine(found)])
def test_the_result_is_described(name):
    found = CALLABLES[name]
    assert inspect.signature(found).return_annotation in (None, "None") or section(found, "Returns")


@pytest.mark.parametrize("name", [name for name in NAMES if name not in RETURNED])
def test_there_is_an_example(name):
    assert ">>>" in section(NAMES[name], "Example")
