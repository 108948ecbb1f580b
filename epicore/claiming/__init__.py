"""Claims, which compare what a paper prints with what is computed, and their tables."""
