"""The two type aliases that most modules use."""

import numpy as np
import sympy as sp
from numpy.typing import NDArray

#: An array of doubles, of any shape.
Array = NDArray[np.float64]
#: A vector field: one formula for the rate of each variable.
Field = tuple[sp.Expr, ...]
