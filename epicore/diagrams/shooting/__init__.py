"""Multiple shooting, which gives the equations of a cycle or a loop."""
