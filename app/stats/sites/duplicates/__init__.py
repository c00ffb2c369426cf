"""Subjects who are one person enrolled twice, or whose records are copies of each other."""

from app.stats.sites.duplicates.pairs import Duplicate, find_duplicates

__all__ = ["Duplicate", "find_duplicates"]
