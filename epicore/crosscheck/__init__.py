"""Independent checks of epicore's results, by SciPy.

These second routes take a model's equations and its window, and share no other step with the rest of epicore.
"""

from .counting import displacements, recount
from .loops import loop_parameter, separatrix_gap

__all__ = ["displacements", "loop_parameter", "recount", "separatrix_gap"]
