"""From a path to rows of cells, whatever the format. ``source`` is the way in."""
