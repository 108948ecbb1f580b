"""What every layer uses: array types, results as tables, checks of options, and a budget of work."""
