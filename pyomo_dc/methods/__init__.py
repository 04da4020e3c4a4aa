"""The methods, on arrays. `choice` holds the table that chooses among them."""
