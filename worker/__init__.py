"""Fitting in Stan, and the jobs that run it."""
