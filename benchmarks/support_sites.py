"""What the site benchmarks share: trials as tables, and assessing many variants of one."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from app.definition import StudyDefinition
from app.stats.model.fitted import Model
from app.stats.simulation import Trial
from app.stats.sites import StudyAssessment, assess_study
from app.stats.sites.surprises import doubtful_below, surprises
from app.stats.types import Course, FitSpec, Innovations, Scale
from worker.fitting.fit import fit_model

LEVEL = 0.95
SHARED = Path(__file__).parents[2] / "shared"
REMEMBERED = 20_000


class Assessor:
    """Assesses trials under one model, predicting each distinct subject only once."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.rough = False  # count alerts by rough tail probabilities alone, which is several times quicker
        self._known: dict[bytes, Innovations] = {}

    @classmethod
    def fitted_to(cls, trial: Trial) -> "Assessor":
        return cls(fit_model(FitSpec(trial.scales), trial.courses, seed=0).model)

    def __call__(self, trial: Trial, countries: Mapping[str, str] | None = None) -> StudyAssessment:
        doubtful = 0.0 if self.rough else doubtful_below(trial.courses, LEVEL)
        results = [self.surprises(course, doubtful) for course in trial.courses]
        return assess_study(trial.scales, trial.courses, results, LEVEL, countries, trial.subjects)

    def surprises(self, course: Course, doubtful: float = 0.0) -> Innovations:
        key = b"".join(part.tobytes() for part in (course.baseline, course.times, course.values))
        if key not in self._known:
            if len(self._known) > REMEMBERED:
                self._known.clear()
            self._known[key] = surprises(self.model, course, doubtful)
        return self._known[key]


def read_table(path: Path) -> tuple[pd.DataFrame, tuple[Scale, ...]]:
    """A plain CSV with its study definition beside it."""
    definition = StudyDefinition.model_validate_json(path.with_suffix(".json").read_text())
    return pd.read_csv(path, dtype={"subject": str, "site": str}), definition.fit_spec().scales


def as_trial(frame: pd.DataFrame, scales: tuple[Scale, ...]) -> Trial:
    frame = frame.sort_values(["subject", "time"], kind="stable")
    table = frame[[scale.name for scale in scales]].to_numpy(float, copy=True)
    table[(table < [scale.low for scale in scales]) | (table > [scale.high for scale in scales])] = np.nan
    all_times, sites = frame.time.to_numpy(float), frame.site.to_numpy()
    names, courses = [], []
    for name, rows in frame.groupby("subject").indices.items():
        times, values, site = all_times[rows], table[rows], sites[rows[0]]
        baseline = values[times <= 0][-1] if times[0] <= 0 else np.full(len(scales), np.nan)
        later = (times > 0) & ~np.isnan(values).all(axis=1)
        names.append(str(name))
        courses.append(Course(baseline, times[later], values[later], site if isinstance(site, str) else None))
    return Trial(scales, names, courses, {}, "day")


def as_frame(trial: Trial) -> pd.DataFrame:
    rows = [(subject, site, when, *values) for subject, site, when, values in trial.rows()]
    return pd.DataFrame(rows, columns=["subject", "site", "time", *(scale.name for scale in trial.scales)])


@contextmanager
def timed() -> Iterator[None]:
    wall, processor = time.perf_counter(), time.process_time()
    yield
    print(
        f"  ({time.perf_counter() - wall:.0f} s, {time.process_time() - processor:.0f} s of processor)",
        flush=True,
    )
