"""R-hat and effective sample size, over the last axis of an array of traces.

ArviZ has both, and the tests compare with it, but importing it would add a fifth to a warm refit.
"""

import numpy as np

from app.stats.types import Array


def split_rhat(traces: Array) -> Array:
    """Between the two halves of each trace. Infinite for one that never moves."""
    half = traces.shape[-1] // 2
    halves = np.stack([traces[..., :half], traces[..., -half:]])
    within, between = halves.var(axis=-1, ddof=1).mean(axis=0), halves.mean(axis=-1).var(axis=0, ddof=1)
    ratio = np.divide(between, within, out=np.full_like(within, np.inf), where=within > 0)
    return np.sqrt((half - 1) / half + ratio)


def effective_size(traces: Array) -> Array:
    """By Geyer's initial monotone sequence of autocorrelations. 0 for a trace that never moves."""
    length = traces.shape[-1]
    spectrum = np.fft.rfft(traces - traces.mean(axis=-1, keepdims=True), 2 * length)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2)[..., : length - length % 2]
    variance = covariances[..., 0]
    pairs = np.minimum.accumulate(covariances[..., ::2] + covariances[..., 1::2], axis=-1).clip(0)
    long_run = np.maximum(2 * pairs.sum(axis=-1) - variance, variance / np.log10(length))
    return np.divide(
        length * variance, long_run, out=np.zeros_like(variance), where=np.ptp(traces, axis=-1) > 0
    )
