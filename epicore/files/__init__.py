"""Models from files."""

from epicore.base.lazy import on_first_use

__getattr__ = on_first_use(__name__)
