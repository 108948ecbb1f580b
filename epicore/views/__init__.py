"""Figures and web pages. They draw what the layers below compute."""

from epicore.base.lazy import on_first_use

__getattr__ = on_first_use(__name__)
