"""The calls that join several layers: diagrams and atlases with their figures, and the inference of a window."""
