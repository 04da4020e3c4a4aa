"""What users put into their models: outcomes, expression nodes and blocks."""
