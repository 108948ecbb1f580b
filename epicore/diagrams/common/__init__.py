"""What all parts of a diagram share: the family of models, the curves as arrays, and the running of tasks."""
