"""Rewrites from one problem to another, a file each. They serve the solvers and dc.reformulate."""
