"""The solution methods. They work on arrays and know nothing of Pyomo."""
