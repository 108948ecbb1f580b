"""``recount`` lives with the other second routes, and can be imported from here too."""

from epicore.crosscheck import recount

__all__ = ["recount"]
