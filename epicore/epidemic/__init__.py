"""The basic reproduction number of a compartment model."""
