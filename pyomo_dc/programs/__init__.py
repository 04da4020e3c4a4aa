"""A convex problem kept warm, on a kernel or on a subsolver."""
