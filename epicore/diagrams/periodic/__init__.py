"""Continuation of cycles and loops: how their curves start, how they are followed, and how they end."""
