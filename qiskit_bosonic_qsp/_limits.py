"""Size limits, and the check that refuses input past them before memory is spent."""

MAX_CUTOFF = 4096
MAX_PERIOD = 4096
MAX_FIT_LEVELS = 256
MAX_TARGET_LEVELS = 2**16
MAX_JOINT_LEVELS = 2048
MAX_MATRIX_QUBITS = 12
MAX_STATE_BYTES = 2**28
MAX_SAMPLES = 10**7
MAX_OPERATIONS = 10**6
MAX_NESTING = 64
MAX_SHOTS = 10**7
MAX_SWEEP_POINTS = 10**6
MAX_WIGNER_POINTS = 2**22
MAX_DEVICE_FILE_BYTES = 2**20
MAX_SCHEDULE_FILE_BYTES = 2**29


def check_size(what: str, size: int, limit: int, cure: str) -> None:
    """Raise `ValueError` if `size` is past `limit`."""
    if size > limit:
        raise ValueError(f"{what} is {size:,}, past the limit of {limit:,}. {cure}")
