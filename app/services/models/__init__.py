"""Model versions, and the refits that make them."""
