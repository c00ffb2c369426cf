"""Credible regions, tail probabilities and their calibration."""
