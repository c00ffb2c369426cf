"""The visitscreen service."""
