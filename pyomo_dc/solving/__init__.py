"""The course of one solve: lower, scale, choose, run, certify, explain."""
