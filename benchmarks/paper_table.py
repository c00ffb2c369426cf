"""The paper's Table 1 beside ours: third visits of held-out subjects against their 80% regions.

Each finished replicate is appended to the results file, so an interrupted run resumes.
"""

import argparse
import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from app.stats.model.fitted import Model
from app.stats.prediction.forecast import cell_table
from app.stats.regions.algorithms import branch_out, highest_density
from app.stats.simulation import paper_trial
from app.stats.types import Course, FitSpec
from worker.fitting.fit import fit_model

LEVEL = 0.8
CLASSES = 30
TRAINING_SHARE = 0.7
MAX_REPLICATES = 100
CHANGE_EDGES = (np.arange(-16.0, 17, 2), np.arange(-24.0, 17, 2))
ALGORITHMS = {"branching": branch_out, "hdr": highest_density}
RESULTS = Path(__file__).parent / "results" / "paper_table.jsonl"

FIGURES = {"inside": "Third visits inside", "mass": "Regions' mass", "bias": "Bias", "root_mse": "Root MSE"}
# Mean and SD over 100 replicates, in percent. The paper's mass is the level plus its bias.
PUBLISHED = {
    "branching": {
        "inside": (85.74, 3.25),
        "mass": (81.78, 0.2),
        "bias": (1.78, 0.2),
        "root_mse": (2.27, 0.216),
    },
    "hdr": {"inside": (85.66, 3.25), "mass": (81.81, 0.2), "bias": (1.81, 0.2), "root_mse": (2.28, 0.214)},
}


def run_replicate(seed: int) -> dict[str, Any]:
    trial = paper_trial(seed)
    split = round(TRAINING_SHARE * len(trial.courses))  # subjects are already in random order
    started = time.perf_counter()
    fit = fit_model(FitSpec(trial.scales, "paper", CLASSES), trial.courses[:split], seed=seed)
    seconds = round(time.perf_counter() - started, 1)
    return {"seed": seed, "seconds": seconds, "rejection": fit.rejection} | score(
        fit.model, trial.courses[split:]
    )


def score(model: Model, held_out: Sequence[Course]) -> dict[str, Any]:
    outcomes: dict[str, list[tuple[bool, float]]] = {name: [] for name in ALGORITHMS}
    for course in held_out:
        grid = {endpoint: edges + course.baseline[endpoint] for endpoint, edges in enumerate(CHANGE_EDGES)}
        table = cell_table(model, course.visits(slice(2)), course.times[2], grid)
        cell = tuple(
            np.searchsorted(edges, course.values[2, endpoint]) - 1 for endpoint, edges in grid.items()
        )
        on_grid = all(0 <= index < size for index, size in zip(cell, table.shape, strict=True))
        for name, region in ALGORITHMS.items():
            mask = region(table, LEVEL)
            outcomes[name].append((on_grid and mask[cell], table[mask].sum()))
    figures = {}
    for name, pairs in outcomes.items():
        inside, mass = np.array(pairs).T
        shares = (inside.mean(), mass.mean(), mass.mean() - LEVEL, np.sqrt(np.mean((mass - LEVEL) ** 2)))
        figures[name] = {figure: round(100 * share, 3) for figure, share in zip(FIGURES, shares, strict=True)}
    return figures


def print_table(replicates: Sequence[dict[str, Any]]) -> None:
    print(f"\nPercent, as mean (SD) over {len(replicates)} of our replicates and 100 of the paper's\n")
    print("| |" + "".join(f" Paper, {name} | Ours, {name} |" for name in ALGORITHMS))
    print("| --- " * (1 + 2 * len(ALGORITHMS)) + "|")
    for figure, label in FIGURES.items():
        cells = [label]
        for name in ALGORITHMS:
            ours = [replicate[name][figure] for replicate in replicates]
            spread = f" ({np.std(ours, ddof=1):.2f})" if len(ours) > 1 else ""
            cells += ["{:.2f} ({:.2f})".format(*PUBLISHED[name][figure]), f"{np.mean(ours):.2f}{spread}"]
        print(f"| {' | '.join(cells)} |")
    print()
    for name in ALGORITHMS:
        gap = np.mean([replicate[name]["inside"] - replicate[name]["mass"] for replicate in replicates])
        print(f"{name}: share inside minus mass is {gap:+.2f} points (target: within 1.5)")
    refused = sum(replicate["rejection"] is not None for replicate in replicates)
    seconds = np.median([replicate["seconds"] for replicate in replicates])
    print(f"Median fit: {seconds:.0f} s. Fits that the convergence gate refused, counted above: {refused}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=20, help=f"1 to {MAX_REPLICATES} (default: 20)")
    parser.add_argument("--results", type=Path, default=RESULTS, help="delete this file to start afresh")
    options = parser.parse_args()
    if not 1 <= options.replicates <= MAX_REPLICATES:
        parser.error(f"--replicates must be from 1 to {MAX_REPLICATES}, not {options.replicates}")

    options.results.parent.mkdir(parents=True, exist_ok=True)
    options.results.touch()
    finished = {row["seed"]: row for row in map(json.loads, options.results.read_text().splitlines())}
    seeds = range(1, options.replicates + 1)
    for seed in seeds:
        if seed not in finished:
            finished[seed] = run_replicate(seed)
            with options.results.open("a") as file:
                print(json.dumps(finished[seed]), file=file)
            print(f"Replicate {seed} of {len(seeds)} fitted in {finished[seed]['seconds']:.0f} s", flush=True)
    print_table([finished[seed] for seed in seeds])


if __name__ == "__main__":
    main()
