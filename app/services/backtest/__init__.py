"""A study's own data replayed without a server, and the report of it."""
