"""Print the tables of the manual. Arguments pick among the modules of this folder."""

import importlib
import os
import sys

# One thread for everyone, so that the ratios compare algorithms. It must be set before NumPy loads.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

for name in sys.argv[1:] or (
    "fits",
    "maps",
    "cavities",
    "engines",
    "moving_frame",
    "angles",
    "calibration",
    "weak_coupling",
):
    importlib.import_module(f"benchmarks.{name}").main()
