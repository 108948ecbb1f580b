"""The regions into which a diagram cuts a plane of parameters."""
