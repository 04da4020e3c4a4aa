"""Around the solvers: data, files, frontiers and plots."""
