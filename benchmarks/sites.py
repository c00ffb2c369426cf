"""How often honest sites are flagged, how long a large study takes, and what the real trials' sites show.

`honest` keeps one fit of each simulated design, and assesses fresh trials under it.
"""

import argparse
import resource
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from app.stats.simulation import Trial, eczema_trial, paper_trial
from app.stats.simulation.clinics import Differences, clinic_trial
from app.stats.sites import assess_by_model
from benchmarks.support_sites import LEVEL, SHARED, Assessor, as_trial, read_table, timed

DESIGNS: dict[str, Callable[[int], Trial]] = {
    "clinics": clinic_trial,
    "clinics, differing widely": partial(clinic_trial, differences=Differences(0.5, 0.3, 0.12, 0.2, 0.3)),
    "eczema": eczema_trial,
    "paper": paper_trial,
}
FITTED_SUBJECTS = 300


def honest(options: argparse.Namespace) -> None:
    for name, design in DESIGNS.items():
        assess = Assessor.fitted_to(design(0))
        assess.rough = options.rough
        trials = [assess(design(seed)) for seed in range(options.seed, options.seed + options.trials)]
        statuses = [[site.status for site in each.sites if site.status != "too_few"] for each in trials]
        pairs = sum(pair.probability > 0.5 for each in trials for pair in each.duplicates)
        print(
            f"{name}: {sum('flagged' in each for each in statuses)} of {len(trials)} trials have a flag; "
            f"{np.mean(np.concatenate(statuses) == 'watch'):.1%} of sites are watched; {pairs} false pairs",
            flush=True,
        )


def large(options: argparse.Namespace) -> None:
    trial = clinic_trial(0, options.subjects, options.sites, options.endpoints)
    model = Assessor.fitted_to(replace(trial, courses=trial.courses[:FITTED_SUBJECTS])).model
    countries = {f"S{site + 1:02d}": f"C{site % 12}" for site in range(options.sites)}
    visits = sum(len(course.times) + 1 for course in trial.courses)
    print(
        f"{options.subjects} subjects, {options.sites} sites, {options.endpoints} endpoints, {visits} visits"
    )
    with timed():
        found = assess_by_model(model, trial.courses, trial.subjects, LEVEL, countries)
    flagged = sum(each.status == "flagged" for each in found.sites + found.countries)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{flagged} flags, {len(found.duplicates)} pairs listed; peak memory {peak:.0f} MB, the fit included"
    )


def real(options: argparse.Namespace) -> None:
    for path in sorted((options.shared / "trials").rglob("*.csv")):
        trial = as_trial(*read_table(path))
        found = Assessor.fitted_to(trial)(trial)
        likely = [pair for pair in found.duplicates if pair.probability > 0.5]
        print(f"{path.stem}: {len(found.duplicates)} pairs listed, {len(likely)} of them over a half")
        for site in found.sites:
            if site.status in ("flagged", "watch"):
                print(f"  {site.site} ({site.subjects} subjects) {site.status}, {site.score}:", *site.reasons)


def main() -> None:
    parts = {part.__name__: part for part in (large, honest, real)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts)
    parser.add_argument("--trials", type=int, default=100, help="replicates of each honest design")
    parser.add_argument("--seed", type=int, default=1, help="of the first replicate")
    for name, default in (("subjects", 5000), ("sites", 200), ("endpoints", 3)):
        parser.add_argument(f"--{name}", type=int, default=default, help="in the large study")
    parser.add_argument("--rough", action="store_true", help="count their alerts by rough tails, for speed")
    parser.add_argument("--shared", type=Path, default=SHARED)
    options = parser.parse_args()
    for name in [options.part] if options.part else parts:
        with timed():
            parts[name](options)


if __name__ == "__main__":
    main()
