"""Which endpoints share a block, and how the blocks are tied."""

from collections.abc import Sequence

import numpy as np

from app.stats.process.covariance import Process, correlation_power
from app.stats.process.timeline import Timeline
from app.stats.types import Array, Course

MAX_BLOCK = 6
SAME_SCHEDULE = 0.02  # what being measured together adds to two endpoints' affinity
SAME_GROUP = 0.05  # and being put in one group by the study
TIE_SUBJECTS = 500
MIN_EIGENVALUE = 0.05


def find_blocks(subjects: Sequence[Course], groups: Sequence[str | None], apart: Array) -> list[Array]:
    """Joins the endpoints that say most about each other. Those marked `apart` stay alone."""
    blocks = [[int(endpoint)] for endpoint in np.flatnonzero(~apart)]
    if len(blocks) > MAX_BLOCK:
        affinity = _affinity(subjects, apart)
        affinity += SAME_GROUP * np.array([[a is not None and a == b for b in groups] for a in groups])
        while len(blocks) > 1:
            members = np.array([np.isin(np.arange(len(apart)), block) for block in blocks], dtype=float)
            sizes = members.sum(axis=1)
            pull = np.tril(members @ affinity @ members.T / np.sqrt(np.outer(sizes, sizes)), -1)
            pull[sizes[:, None] + sizes > MAX_BLOCK] = 0
            if pull.max() <= 0:
                break
            later, earlier = np.unravel_index(pull.argmax(), pull.shape)
            blocks[earlier] += blocks.pop(later)
    elif blocks:
        blocks = [[block[0] for block in blocks]]
    return [np.sort(block) for block in blocks] + [np.array([k]) for k in np.flatnonzero(apart)]


def find_ties(process: Process, subjects: Sequence[Course], apart: Array) -> Array:
    """The correlation between blocks of what each visit adds, with weak entries drawn to zero."""
    endpoints = len(apart)
    if len(process.slots) == 1:
        return np.eye(endpoints)
    followed = [subject for subject in subjects if len(subject.times)]
    rows = [_whitened(process, subject) for subject in followed[:: 1 + len(followed) // TIE_SUBJECTS]]
    correlation, pairs = _correlation(np.vstack([np.full((1, endpoints), np.nan), *rows]))
    block = process.from_blocks(np.indices(process.slots.shape)[0])[0]
    free = (block[:, None] != block) & ~(apart[:, None] | apart)
    ties = free * correlation**3 / (correlation**2 + 4 / (pairs + 1))
    lowest = np.linalg.eigvalsh(ties)[0]
    return np.eye(endpoints) + ties * min(1, (1 - MIN_EIGENVALUE) / max(-lowest, 1e-9))


def _affinity(subjects: Sequence[Course], apart: Array) -> Array:
    """Squared partial correlations, which single out near-exact relations, within and between subjects."""
    tables = [subject.with_baseline()[1] for subject in subjects]
    values = np.vstack(tables)
    steps = np.vstack([changes(table) for table in tables])
    affinity = np.zeros((len(apart), len(apart)))
    for table in (steps, values):
        correlation, _ = _correlation(np.where(apart, np.nan, table))
        eigenvalues, vectors = np.linalg.eigh(correlation)
        precision = (vectors / (np.maximum(eigenvalues, 0) + 0.01)) @ vectors.T
        affinity += precision**2 / np.outer(precision.diagonal(), precision.diagonal())
    seen = (~np.isnan(values)).astype(float)
    together = seen.T @ seen
    return affinity + SAME_SCHEDULE * together / np.maximum.outer(together.diagonal(), together.diagonal())


def changes(table: Array) -> Array:
    """Each value less the endpoint's previous one."""
    latest = np.maximum.accumulate(np.where(np.isnan(table), 0, np.arange(len(table))[:, None]), axis=0)
    return table[1:] - np.take_along_axis(table, latest, axis=0)[:-1]


def _correlation(table: Array) -> tuple[Array, Array]:
    """Over the rows that hold each pair, and how many those are."""
    seen = (~np.isnan(table)).astype(float)
    centred = np.nan_to_num(table - np.nansum(table, axis=0) / np.maximum(seen.sum(axis=0), 1))
    limit = 3.5 * np.sqrt((centred**2).sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
    centred = centred.clip(-limit, limit)
    squares, pairs = (centred**2).T @ seen, seen.T @ seen
    correlation = centred.T @ centred / np.sqrt(squares * squares.T + 1e-12) * pairs / (pairs + 3)
    np.fill_diagonal(correlation, 1)
    return correlation, pairs


def _whitened(process: Process, subject: Course) -> Array:
    """(visit, endpoint): each visit's surprise given the earlier ones, uncorrelated within blocks."""
    timeline, size = Timeline(process, subject.visits(slice(40))), process.size
    kept = timeline.kept_cells(timeline.face_value())
    factors = np.linalg.cholesky(
        np.where(kept[:, :, None] & kept[:, None], timeline.cov, np.eye(kept.shape[1]))
    )
    units = np.linalg.solve(factors, (process.to_blocks(timeline.residuals) * kept)[..., None])
    own = np.einsum("btitj->btij", factors.reshape(len(kept), -1, size, len(timeline.times), size))
    covs = own @ own.swapaxes(2, 3)
    scores = own @ units.reshape(len(kept), -1, size, 1) / np.sqrt(covs.diagonal(axis1=2, axis2=3))[..., None]
    whitened = process.from_blocks((correlation_power(covs, -0.5) @ scores).reshape(kept.shape))
    return np.where(timeline.seen, whitened, np.nan)[1:]
