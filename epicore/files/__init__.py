"""Read models from TOML and XPPAUT files, and find the installed chapters."""

from epicore.base.lazy import on_first_use

__getattr__ = on_first_use(__name__)
