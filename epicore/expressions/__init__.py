"""SymPy formulas: reading them from text, rewriting them, and evaluating them in any arithmetic."""
