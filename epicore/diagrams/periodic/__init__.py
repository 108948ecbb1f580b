"""Curves of cycles and of loops: how they start, how they are followed, and how they end."""
