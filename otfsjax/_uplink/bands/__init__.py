"""The faster route for schemes with a map: each receiver's channel as a chain of blocks."""
