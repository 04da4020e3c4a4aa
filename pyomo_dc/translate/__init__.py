"""From a Pyomo model to a `Problem`, and from a `Problem` back to plain Pyomo."""
