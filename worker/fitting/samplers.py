"""NUTS through stanli or CmdStan, behind one interface."""

import io
import logging
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np
import stanli

from app.stats.types import Array
from worker.programs.sources import cmdstan_program, cmdstan_version, intermediate_form

SamplerName = Literal["auto", "stanli", "cmdstan"]
Values = dict[str, Array]
PARALLEL_CHAINS = 2
_ITERATION = re.compile(r"Iteration:\s*\d+ /")
_REFRESH = 10
_STATISTICS = ("divergent__", "n_leapfrog__", "stepsize__")


@dataclass(frozen=True)
class Start:
    """Where each chain begins. The metric is dense or diagonal by its shape."""

    positions: Array  # (chain, parameter), unconstrained
    inv_metrics: Array
    step_size: float

    @property
    def metric(self) -> str:
        return "dense_e" if self.inv_metrics.ndim == 3 else "diag_e"


@dataclass(frozen=True)
class Plan:
    warmup: int  # adapts the step size alone; stanli would adapt the metric too from 150
    draws: int
    max_depth: int
    target_acceptance: float = 0.8


@dataclass(frozen=True)
class Run:
    values: Values  # each (chain, draw, ...)
    divergent: float
    leapfrogs: float
    end: Start


class Density:
    """A Stan program with its data, in this process: for modes, curvature and changes of scale."""

    def __init__(self, kind: str, data: dict[str, Any]) -> None:
        self.kind, self.data = kind, data
        self.stan = stanli.Model(mir=intermediate_form(kind), data=data, fast_math=True)

    def constrain(self, positions: Array) -> Values:
        """Parameters and transformed parameters at each position, as (position, ...)."""
        # stanli has no call for this, but a chain that cannot move stays where it starts.
        still = {"adapt_engaged": False, "step_size": 1e-300, "max_depth": 1, "parallel_chains": 1}
        fit = self.stan.sample(
            chains=len(positions), warmup=0, samples=1, inits=positions, refresh=0, **still
        )
        return {name: fit[name] for name in fit.variables}

    def unconstrain(self, values: Values) -> Array:
        return np.asarray(self.stan.unconstrain({name: values[name] for name in self.parameters}))

    @property
    def parameters(self) -> list[str]:
        return list(dict.fromkeys(name.partition("[")[0] for name in self.stan.constrained_names))


class Sampler(Protocol):
    name: str

    def draw(self, density: Density, start: Start, plan: Plan, seed: int) -> tuple[Values, Values]:
        """The draws and the sampler's own statistics, all (chain, draw, ...)."""


class Stanli:
    name = f"stanli {version('stanli')}"

    def draw(self, density: Density, start: Start, plan: Plan, seed: int) -> tuple[Values, Values]:
        fit = density.stan.sample(
            chains=len(start.positions),
            parallel_chains=PARALLEL_CHAINS,
            seed=seed,
            warmup=plan.warmup,
            samples=plan.draws,
            max_depth=plan.max_depth,
            delta=plan.target_acceptance,
            inits=start.positions,
            metric=start.metric,
            inv_metric=list(start.inv_metrics),
            step_size=start.step_size,
            refresh=_REFRESH,
        )
        statistics = {name: fit[name].reshape(fit.n_chains, -1) for name in _STATISTICS}
        return {name: fit.draws(name) for name in fit.variables}, statistics


class CmdStan:
    def __init__(self, work_dir: Path | None) -> None:
        self.work_dir, self.name = work_dir, f"CmdStan {cmdstan_version()} (cmdstanpy {version('cmdstanpy')})"

    def draw(self, density: Density, start: Start, plan: Plan, seed: int) -> tuple[Values, Values]:
        from cmdstanpy import write_stan_json

        logging.getLogger("cmdstanpy").disabled = True
        program, chains = cmdstan_program(density.kind), len(start.positions)
        initial = density.constrain(start.positions)
        # RQ's jobs skip atexit, so nothing may be left to cmdstanpy's own temporary directory.
        with tempfile.TemporaryDirectory(dir=self.work_dir) as folder:

            def saved(name: str, contents: dict[str, Any]) -> str:
                write_stan_json(path := str(Path(folder) / f"{name}.json"), contents)
                return path

            fit = program.sample(
                data=saved("data", density.data),
                chains=chains,
                parallel_chains=PARALLEL_CHAINS,
                seed=seed,
                iter_warmup=plan.warmup,
                iter_sampling=plan.draws,
                max_treedepth=plan.max_depth,
                adapt_delta=plan.target_acceptance,
                inits=[
                    saved(f"init{c}", {n: initial[n][c] for n in density.parameters}) for c in range(chains)
                ],
                metric=start.metric,
                inv_metric=[saved(f"metric{c}", {"inv_metric": m}) for c, m in enumerate(start.inv_metrics)],
                step_size=start.step_size,
                # A window of no length at the start never closes, so the metric is left as given.
                adapt_init_phase=0,
                adapt_metric_window=0,
                adapt_step_size=0,
                output_dir=folder,
                sig_figs=12,
                refresh=_REFRESH,
                show_progress=False,
                show_console=True,
            )
            values = {
                name: x.reshape(chains, plan.draws, *x.shape[1:]) for name, x in fit.stan_variables().items()
            }
            return values, {name: fit.method_variables()[name].T for name in _STATISTICS}


def choose_sampler(name: SamplerName, work_dir: Path | None) -> Sampler:
    if name == "cmdstan" and cmdstan_version() is None:
        raise RuntimeError("No CmdStan that this cmdstanpy accepts was found. Set CMDSTAN to its folder.")
    return Stanli() if name == "stanli" or cmdstan_version() is None else CmdStan(work_dir)


def run_chains(
    sampler: Sampler, density: Density, start: Start, plan: Plan, seed: int, progress: Callable[[float], None]
) -> Run:
    reports = len(start.positions) * (2 + (plan.warmup + plan.draws) // _REFRESH)
    with redirect_stdout(_ProgressLines(reports, progress)):
        values, statistics = sampler.draw(density, start, plan, seed % 2**31)
    last = [
        density.unconstrain({n: x[c, -1] for n, x in values.items()}) for c in range(len(start.positions))
    ]
    # Both back ends take one step size; folding each chain's own into its metric loses nothing.
    steps = statistics["stepsize__"][:, -1]
    stretch = ((steps / steps.mean()) ** 2).reshape(-1, *[1] * (start.inv_metrics.ndim - 1))
    end = Start(np.array(last), start.inv_metrics * stretch, float(steps.mean()))
    return Run(values, float(statistics["divergent__"].mean()), float(statistics["n_leapfrog__"].mean()), end)


class _ProgressLines(io.StringIO):
    """Both back ends report progress only by printing it."""

    def __init__(self, expected: int, progress: Callable[[float], None]) -> None:
        super().__init__()
        self.expected, self.progress, self.count, self.console = expected, progress, 0, sys.stdout

    def write(self, text: str) -> int:
        if _ITERATION.search(text):
            self.count += 1
            with redirect_stdout(self.console):
                self.progress(min(self.count / self.expected, 1.0))
        return len(text)
