"""A simulated trial as a study definition and visit records, for the demo, tests and benchmarks."""

import math
from typing import Any

from app.definition import StudyDefinition
from app.records import VisitRecord
from app.stats.simulation import Trial


def definition_of(trial: Trial, **options: Any) -> StudyDefinition:
    endpoints = [
        {
            "name": scale.name,
            "min": scale.low if math.isfinite(scale.low) else None,
            "max": scale.high if math.isfinite(scale.high) else None,
            "step": scale.step or None,
        }
        for scale in trial.scales
    ]
    basics = {"time_unit": trial.time_unit, "endpoints": endpoints, "visits": trial.visit_names}
    return StudyDefinition.model_validate(basics | options)


def records_of(trial: Trial) -> list[VisitRecord]:
    visit_at = {time: name for name, time in trial.visit_names.items()}
    return [
        VisitRecord(
            subject,
            float(time),
            {
                scale.name: float(v)
                for scale, v in zip(trial.scales, values, strict=True)
                if not math.isnan(v)
            },
            site,
            visit_at.get(time),
        )
        for subject, site, time, values in trial.rows()
    ]
