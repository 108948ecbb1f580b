"""Second routes, by SciPy. They take a model's equations and share no other step with the rest of epicore."""

from .counting import displacements, recount
from .loops import loop_parameter, separatrix_gap

__all__ = ["displacements", "loop_parameter", "recount", "separatrix_gap"]
