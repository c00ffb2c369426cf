"""How often planted faults are found in real trials, by ../shared/site_faults.py.

Most runs keep a model that was fitted to the unspoiled trial. Some of each kind are refitted to the spoiled
data, as happens in service, and are counted with the rest as well as by themselves.
"""

import argparse
import importlib
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from app.stats.simulation import Trial
from app.stats.sites import StudyAssessment
from benchmarks.support_sites import SHARED, Assessor, as_trial, read_table, timed

DEGREES = ("subtle", "moderate", "large")
LARGE_SITE = 10
NOISE = 0.2


class Bench:
    def __init__(self, options: argparse.Namespace, trial: str, endpoint: str) -> None:
        sys.path.append(str(options.shared))
        self.faults, self._refits = importlib.import_module("site_faults"), options.refits
        self.frame, self.scales = read_table(options.shared / "trials" / f"{options.trial or trial}.csv")
        named = {scale.name: scale for scale in self.scales}
        self.scale = named[options.endpoint] if options.endpoint else named.get(endpoint, self.scales[0])
        self.clean = as_trial(self.frame, self.scales)
        self.kept = Assessor.fitted_to(self.clean)
        sizes = self.frame.groupby("site").subject.nunique()
        self.large_sites = list(sizes.index[sizes >= LARGE_SITE])

    def refits(self, run: int) -> bool:
        return run < self._refits

    def assess(self, frame: pd.DataFrame, refit: bool) -> tuple[Trial, StudyAssessment]:
        trial = as_trial(frame, self.scales)
        return trial, (Assessor.fitted_to(trial) if refit else self.kept)(trial)

    def each_large_site(self, repeats: int) -> Iterator[tuple[str, np.random.Generator, bool]]:
        for run, site in enumerate(self.large_sites * repeats):
            yield site, np.random.default_rng([1, run]), self.refits(run)


def report(title: str, runs: list[tuple[bool, bool]]) -> None:
    """Each run is whether it succeeded, and whether it was refitted."""
    refitted = [found for found, refit in runs if refit]
    total = sum(found for found, _ in runs)
    print(f"  {title}: {total} of {len(runs)} (refitted: {sum(refitted)} of {len(refitted)})")


def faults(options: argparse.Namespace) -> None:
    bench, rows = Bench(options, "cdisc_pilot_vitals", "sysbp"), []
    for kind, degree, repeat, frame, bad in bench.faults.comparison_runs(bench.frame, bench.scale):
        refit = degree == 1 and bench.refits(repeat)
        for site in bench.assess(frame, refit)[1].sites:
            if site.subjects >= 5:
                rows.append((kind, degree, site.site in bad, site.status, site.score or 0, refit))
    table = pd.DataFrame(rows, columns=["kind", "degree", "bad", "status", "score", "refit"])
    table["flagged"] = table.status == "flagged"
    bad, honest = table[table.bad], table[~table.bad]
    print(f"Sites flagged, with faults in {bench.scale.name}")
    print(bad.pivot_table("flagged", "kind", "degree", "sum").set_axis(DEGREES, axis=1))
    for title, part in (("Moderate faults", bad[bad.degree == 1]), ("All faults", bad), ("Honest", honest)):
        report(title, list(zip(part.flagged, part.refit, strict=True)))
    print(f"  Watched: {(bad.status == 'watch').sum()} bad and {(honest.status == 'watch').sum()} honest")
    area = stats.mannwhitneyu(bad.score, honest.score).statistic / (len(bad) * len(honest))
    print(f"  Area under the ROC curve: {area:.3f}")


def duplicates(options: argparse.Namespace) -> None:
    bench = Bench(options, "cdisc_pilot_vitals", "sysbp")
    likely = sum(pair.probability > 0.5 for pair in bench.kept(bench.clean).duplicates)
    print(f"Duplicates\n  Pairs over a half in the unspoiled trial: {likely}")
    found, others = [], 0
    for site, rng, refit in bench.each_large_site(options.repeats):
        frame = bench.faults.enrolled_twice(bench.frame, site, bench.scales, 1, rng, NOISE)
        trial, assessment = bench.assess(frame, refit)
        (copy,) = (index for index in range(len(trial.courses)) if _differs(trial, bench.clean, index))
        pairs = [(pair.first, pair.second) for pair in assessment.duplicates if pair.probability > 0.5]
        planted = [
            pair for pair in pairs if copy in pair and np.array_equal(*(trial.courses[i].times for i in pair))
        ]
        found.append((bool(planted), refit))
        others += len(pairs) - bool(planted)
    report(f"Enrolled twice and listed over a half, beside {others} other pairs", found)
    found = []
    for site, rng, refit in bench.each_large_site(options.repeats // 2):
        frame = bench.faults.cloned(bench.frame, site, bench.scales, 0.5, rng, NOISE)
        found.append((_status(bench.assess(frame, refit)[1], site) == "flagged", refit))
    report("Half cloned and flagged", found)


def inflation(options: argparse.Namespace) -> None:
    bench = Bench(options, "cdisc_pilot_efficacy", "adas_cog11")
    threshold = bench.frame.loc[bench.frame.time <= 0, bench.scale.name].median()
    print(f"Baselines of {bench.scale.name} inflated to {threshold:g}")
    for title, shuffled in (("Real sites", False), ("Shuffled sites", True)):
        runs = []
        for site, rng, refit in bench.each_large_site(options.repeats // 2):
            frame = bench.faults.shuffle_sites(bench.frame, rng) if shuffled else bench.frame
            frame = bench.faults.inflated_baseline(frame, site, bench.scale, threshold, rng)
            runs.append((_status(bench.assess(frame, refit)[1], site), refit))
        counts = Counter(status for status, _ in runs)
        found = [(status in ("flagged", "watch"), refit) for status, refit in runs]
        report(f"{title}, {counts['flagged']} flagged and {counts['watch']} watched", found)


def _differs(trial: Trial, clean: Trial, index: int) -> bool:
    ours, theirs = (each.courses[index].with_baseline()[1] for each in (trial, clean))
    return not np.array_equal(ours, theirs, equal_nan=True)


def _status(assessment: StudyAssessment, site: str) -> str:
    return next(each.status for each in assessment.sites if each.site == site)


def main() -> None:
    parts = {part.__name__: part for part in (faults, duplicates, inflation)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts)
    parser.add_argument("--trial", help="in place of each part's own, such as wide/cdisc_pilot_labs")
    parser.add_argument("--endpoint", help="the one to spoil")
    parser.add_argument("--refits", type=int, default=1, help="refitted runs of each kind")
    parser.add_argument("--repeats", type=int, default=16, help="pairs planted at each large site, in turn")
    parser.add_argument("--shared", type=Path, default=SHARED)
    options = parser.parse_args()
    for name in [options.part] if options.part else parts:
        with timed():
            parts[name](options)


if __name__ == "__main__":
    main()
