"""Validated integration: enclosures of orbits and of the Poincaré map, in ball arithmetic."""
