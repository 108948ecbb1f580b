"""Differential equations with exact parameters, and planar ones with a window."""
