"""The exchange method for Kantorovich balls, with its inner problems."""
