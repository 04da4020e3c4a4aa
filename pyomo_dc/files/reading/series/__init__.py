"""From a table to each asset's prices or returns. ``history`` takes the steps in turn."""
