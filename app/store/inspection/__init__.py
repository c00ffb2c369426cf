"""Queries that read across the tables, for the trail and the archive."""
