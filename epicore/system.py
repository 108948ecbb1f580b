"""The path under which pickles of release 0.1.0 look for ``System``."""

from epicore.model import System

__all__ = ["System"]
