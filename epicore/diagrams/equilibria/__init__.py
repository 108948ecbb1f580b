"""Branches of equilibria, and curves of their folds, transcritical points and Hopf points."""
