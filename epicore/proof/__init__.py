"""Proofs of limit cycles in ball arithmetic. Floats choose guesses and step sizes, and decide nothing."""

from epicore.base.lazy import on_first_use

__getattr__ = on_first_use(__name__)
