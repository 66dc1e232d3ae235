"""Array aliases shared by the whole package."""

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Integers = NDArray[np.intp]
