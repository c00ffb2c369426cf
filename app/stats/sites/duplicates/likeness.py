"""Evidence that two subjects are one person, measured anew: their usual levels agree on many endpoints."""

import numpy as np
from scipy import linalg, special, stats

from app.stats.sites.table import VisitTable
from app.stats.types import Array

MIN_ENDPOINTS = 5
MIN_DISTINCT_VALUES = 12
MAX_TIES = 0.2  # the share of readings at one value
COMPLETE = 0.8  # the share of subjects that an endpoint needs
SUBJECTS_AN_ENDPOINT = 3
SHRINKAGE = 0.05


def likeness_factors(table: VisitTable) -> tuple[Array, Array] | None:
    """Two tables whose product is each pair's log likelihood ratio. None if the study cannot tell.

    How far one person differs from themselves is learnt from the two halves of each subject's follow-up.
    """
    halves = [found for endpoint in range(table.readings.shape[1]) if (found := _halves(table, endpoint))]
    if len(halves) < MIN_ENDPOINTS:
        return None
    early, late, whole = np.array(halves).transpose(1, 2, 0)
    learnt = ~np.isnan(early + late).any(axis=1)
    if learnt.sum() < SUBJECTS_AN_ENDPOINT * len(halves):
        return None
    early, late = early[learnt], late[learnt]
    ridge = (SHRINKAGE + len(halves) / learnt.sum() / 2) * np.eye(len(halves))
    total = (early.T @ early + late.T @ late) / (2 * len(early)) + ridge
    alike, directions = linalg.eigh((early.T @ late + late.T @ early) / (2 * len(early)), total)
    alike = np.maximum(alike, 0)

    # A missing level would count as average, and so as alike.
    known = ~np.isnan(whole).any(axis=1, keepdims=True)
    levels, left = np.nan_to_num(whole) @ directions, 1 - alike**2
    own = np.where(known[:, 0], -(levels**2) @ (alike**2 / left) / 2 - np.log(left).sum() / 4, -1e3)
    shared, ones = levels * np.sqrt(alike / left), np.ones(table.subjects)
    return np.column_stack([own, ones, shared]), np.column_stack([ones, own, shared])


def _halves(table: VisitTable, endpoint: int) -> list[Array] | None:
    """Normal scores of each subject's early, late and overall level."""
    subject, _, deviations = table.series(endpoint, table.deviations)
    ties = np.unique(table.series(endpoint)[2], return_counts=True)[1]
    counts = np.bincount(subject, minlength=table.subjects)
    if len(ties) < MIN_DISTINCT_VALUES or ties.max() > MAX_TIES * len(subject):
        return None
    if np.mean(counts > 1) < COMPLETE:
        return None
    early = np.arange(len(subject)) - np.searchsorted(subject, subject) < counts[subject] / 2
    levels = [table.mean(deviations[part], subject[part]) for part in (early, ~early, early | ~early)]
    ranks = stats.rankdata(levels, axis=1, nan_policy="omit")
    return list(special.ndtri((ranks - 0.5) / np.nanmax(ranks + 0.5, axis=1, keepdims=True)))
