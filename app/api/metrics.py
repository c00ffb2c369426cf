"""Prometheus metrics. Counters are summed over the API's processes; the rest comes from the database."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

from prometheus_client import CollectorRegistry, Counter, Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from app.services.monitoring.studies import Totals

SHARED_DIR_VARIABLE = "PROMETHEUS_MULTIPROC_DIR"
LATENCY_BUCKETS = (0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class Metrics:
    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        self._latency = Histogram(
            "visitscreen_request_seconds",
            "Time taken to answer a request",
            ("method", "route", "status"),
            buckets=LATENCY_BUCKETS,
            registry=self._registry,
        )
        self._verdicts = Counter(
            "visitscreen_verdicts", "Replies of /screen, less dry runs", ("verdict",), registry=self._registry
        )
        for verdict in ("in", "out", "unscreened"):
            self._verdicts.labels(verdict)

    def observe_request(self, method: str, route: str, status: int, seconds: float) -> None:
        self._latency.labels(method, route, status).observe(seconds)

    def count_verdict(self, verdict: str) -> None:
        self._verdicts.labels(verdict).inc()

    def render(self, totals: Totals) -> bytes:
        counted = MultiProcessCollector(None) if SHARED_DIR_VARIABLE in os.environ else self._registry
        return generate_latest(counted) + generate_latest(_Stored(totals))


@dataclass
class _Stored(Collector):
    totals: Totals

    def collect(self) -> Iterator[Metric]:
        ended = CounterMetricFamily("visitscreen_refits", "Refits that ended", labels=("study", "status"))
        active = GaugeMetricFamily(
            "visitscreen_refits_under_way", "Refits under way", labels=("study", "status")
        )
        for study, status, count in self.totals.refits:
            (active if status in ("queued", "running") else ended).add_metric((study, status), count)
        version = GaugeMetricFamily("visitscreen_model_version", "The version in service", labels=("study",))
        age = GaugeMetricFamily(
            "visitscreen_model_age_seconds", "Time since it was published", labels=("study",)
        )
        for study, number, seconds in self.totals.models:
            version.add_metric((study,), number)
            age.add_metric((study,), seconds)
        errors = GaugeMetricFamily(
            "visitscreen_delivery_errors", "Deliveries whose last attempt failed", labels=("study", "status")
        )
        for study, status, count in self.totals.delivery_errors:
            errors.add_metric((study, status), count)
        yield from (ended, active, version, age, errors)
