"""Strong bounds on scenario trees."""
