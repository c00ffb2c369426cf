"""How often the site tests find a bad site, and how often they flag an honest one.

Most replicates spoil one site and keep a model fitted on clean data. The refitted ones spoil sites first,
as happens in service, where the model has the chance to learn from the bad data.
"""

import argparse
import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from app.definition import StudyDefinition
from app.formats import read_visits
from app.services.studies.series import Series
from app.stats.screening.sweep import innovations
from app.stats.simulation import Trial, paper_trial
from app.stats.simulation.planting import plant_bad_site
from app.stats.sites import assess_sites
from app.stats.types import Course, FitSpec, Innovations
from worker.fitting.fit import fit_model

LEVEL = 0.95
MIN_SUBJECTS = 10
NOISE_FAULTS = {"noise doubled": 2.0, "noise halved": 0.5}
PLANTED_FAULTS = {"half copied forward": "copied", "rounded to 5": "rounded"}
FAULTS = [*NOISE_FAULTS, *PLANTED_FAULTS]
RAISED = "systolic raised 25%"
VITALS = Path(__file__).parents[2] / "shared" / "trials" / "cdisc_pilot_vitals.csv"


class Assessor:
    """Fits a trial, then assesses variants of it, predicting each distinct subject only once."""

    def __init__(self, trial: Trial, seed: int) -> None:
        self._model = fit_model(FitSpec(trial.scales), trial.courses, seed=seed).model
        self._known: dict[bytes, Innovations] = {}

    def statuses(self, trial: Trial) -> dict[str | None, str]:
        results = [self._innovations(course) for course in trial.courses]
        return {site.site: site.status for site in assess_sites(trial.scales, trial.courses, results, LEVEL)}

    def _innovations(self, course: Course) -> Innovations:
        key = b"".join(part.tobytes() for part in (course.baseline, course.times, course.values))
        if key not in self._known:
            self._known[key] = innovations(self._model, course)
        return self._known[key]


class Tally:
    def __init__(self, title: str) -> None:
        self._title = title
        self._flags: dict[str, list[bool]] = defaultdict(list)

    def add(self, statuses: dict[str | None, str], faults: dict[str, str]) -> None:
        """Sites that are too small to test count as missed if bad, and not at all if honest."""
        honest = "honest, beside a bad site" if faults else "honest, in a clean trial"
        for site, status in statuses.items():
            if site in faults or status != "too_few":
                self._flags[faults.get(site, honest)].append(status == "flagged")

    def report(self) -> None:
        print(self._title)
        for kind, flags in sorted(self._flags.items()):
            print(
                f"  {kind:<28}{sum(flags):>5} of {len(flags):>5} flagged  {np.mean(flags):7.2%}", flush=True
            )


def large_sites(trial: Trial) -> list[str]:
    sizes = Counter(course.site for course in trial.courses)
    return sorted(site for site, size in sizes.items() if site and size >= MIN_SUBJECTS)


def spoiled_paper_trial(seed: int, faults: dict[str, str]) -> Trial:
    noise = {site: NOISE_FAULTS[fault] for site, fault in faults.items() if fault in NOISE_FAULTS}
    trial = paper_trial(seed, noise=noise)
    for site, fault in faults.items():
        if fault in PLANTED_FAULTS:
            trial = plant_bad_site(trial, site, PLANTED_FAULTS[fault], seed * 100 + int(site[1:]))
    return trial


def paper_design(trials: int, refits: int) -> None:
    kept = Tally(f"The paper's design: {trials} trials, each large site spoiled in turn, one clean fit")
    assessor = Assessor(paper_trial(1), seed=0)
    for seed in range(1, trials + 1):
        clean = paper_trial(seed)
        kept.add(assessor.statuses(clean), {})
        for site, fault in zip(large_sites(clean), itertools.cycle(FAULTS)):
            kept.add(assessor.statuses(spoiled_paper_trial(seed, {site: fault})), {site: fault})
    kept.report()

    refitted = Tally(f"The paper's design: {refits} trials with two sites of each fault, refitted")
    for seed in range(1001, 1001 + refits):
        faults = dict(zip(large_sites(paper_trial(seed)), FAULTS * 2, strict=False))
        trial = spoiled_paper_trial(seed, faults)
        refitted.add(Assessor(trial, seed).statuses(trial), faults)
    refitted.report()


def read_trial(path: Path) -> Trial:
    """A plain CSV with its study definition beside it."""
    definition = StudyDefinition.model_validate_json(path.with_suffix(".json").read_text())
    scales = definition.fit_spec().scales
    visits = sorted(read_visits([(path.name, path.read_bytes())], definition).visits, key=lambda v: v.time)
    series: dict[str, Series] = {}
    for visit in visits:
        subject = series.setdefault(visit.subject, Series(visit.site, {}, [], []))
        values = {name: value for name, value in visit.values.items() if value is not None}
        if visit.time <= 0:
            subject.baseline.update(values)
        else:
            subject.times.append(visit.time)
            subject.values.append(values)
    courses = [subject.course(scales) for subject in series.values()]
    return Trial(scales, list(series), courses, {}, definition.time_unit)


def shuffled_vitals(shuffles: int, refits: int) -> None:
    real = read_trial(VITALS)
    sites: Sequence[str | None] = [course.site for course in real.courses]
    rng = np.random.default_rng(0)

    def shuffled() -> Trial:
        order = rng.permutation(len(sites))
        return replace(
            real, courses=[replace(c, site=sites[i]) for c, i in zip(real.courses, order, strict=True)]
        )

    kept = Tally(f"{VITALS.stem}: {shuffles} shuffles of subjects between sites, one clean fit")
    assessor = Assessor(shuffled(), seed=0)
    for site in itertools.islice(itertools.cycle(large_sites(real)), shuffles):
        trial = shuffled()
        kept.add(assessor.statuses(trial), {})
        kept.add(assessor.statuses(plant_bad_site(trial, site, "shifted", 0)), {site: RAISED})
    kept.report()

    refitted = Tally(f"{VITALS.stem}: {refits} shuffles, refitted")
    for seed, site in enumerate(itertools.islice(itertools.cycle(large_sites(real)), refits), start=1):
        trial = plant_bad_site(shuffled(), site, "shifted", seed)
        refitted.add(Assessor(trial, seed).statuses(trial), {site: RAISED})
    refitted.report()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=3, help="replicates of the paper's design")
    parser.add_argument("--shuffles", type=int, default=72, help="replicates of the real trial")
    parser.add_argument("--refits", type=int, default=1, help="refitted replicates of each")
    options = parser.parse_args()
    paper_design(options.trials, options.refits)
    if VITALS.exists():
        shuffled_vitals(options.shuffles, options.refits)
    else:
        print(f"Skipped the real trial: {VITALS} is missing.")


if __name__ == "__main__":
    main()
