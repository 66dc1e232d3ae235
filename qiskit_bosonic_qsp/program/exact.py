"""The device on which a program does exactly what it says."""

from qiskit_bosonic_qsp.device.device import Device, system_of


def flawless(device: Device) -> Device:
    """Return `device` with χ alone, which still acts in delays."""
    clean = device.noiseless().replace(readout_duration=0)
    if system_of(device).is_dispersive:
        return clean.replace(kerr=0, chi_prime=0, cross_kerr=0, ancilla_detuning=0)
    return clean.replace(switchable=True)
