"""From rows of cells to a table with labelled rows. ``layout`` finds it."""
