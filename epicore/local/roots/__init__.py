"""The common zeros of two functions in a box, by resultants or by subdivision."""
