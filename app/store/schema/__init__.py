"""The tables. `migrations/` builds them, and a test holds the two together."""
