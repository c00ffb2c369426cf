"""Screening a visit, as it is entered or in a sweep, and storing and wording its verdict."""
