"""Fitting in Stan, and the jobs that run it."""

import app  # noqa: F401  (it keeps the released import paths working)
