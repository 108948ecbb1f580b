"""Pseudo-arclength continuation of a curve. Nothing here knows of differential equations."""
