"""Where released modules and names now are. Importing one by its old path gives the very same object."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import Any

# A module, or `module:name` for one name that did not follow its module.
MOVED = {
    "app.api.main": "app.main",
    "app.api.secret_routing": "app.api.routing",
    "app.console.plots.frame:PADDING": "app.services.plotting:PADDING",
    "app.formats.archive": "app.formats.containers.archive",
    "app.formats.assemble": "app.formats.mapping.assemble",
    "app.formats.cells": "app.formats.mapping.cells",
    "app.formats.columns": "app.formats.mapping.columns",
    "app.formats.companions": "app.formats.layouts.companions",
    "app.formats.dates": "app.formats.mapping.dates",
    "app.formats.delimited": "app.formats.containers.delimited",
    "app.formats.filters": "app.formats.layouts.filters",
    "app.formats.headers": "app.formats.layouts.headers",
    "app.formats.jsonfile": "app.formats.containers.jsonfile",
    "app.formats.jsonstream": "app.formats.containers.jsonstream",
    "app.formats.layout": "app.formats.layouts.layout",
    "app.formats.native": "app.formats.layouts.native",
    "app.formats.observations": "app.formats.layouts.observations",
    "app.formats.odm": "app.formats.layouts.odm",
    "app.formats.odm_parser": "app.formats.layouts.odm_parser",
    "app.formats.redcap": "app.formats.layouts.redcap",
    "app.formats.schedule": "app.formats.mapping.visit_names",
    "app.formats.text": "app.formats.containers.text",
    "app.formats.timing": "app.formats.mapping.visit_times",
    "app.formats.visits": "app.formats.mapping.visits",
    "app.formats.workbook": "app.formats.containers.workbook",
    "app.formats.xpt": "app.formats.containers.xpt",
    "app.services.access": "app.services.access.callers",
    "app.services.announcements": "app.services.outbox.webhooks",
    "app.services.deliveries": "app.services.outbox.deliveries",
    "app.services.dispatching": "app.services.outbox.dispatch",
    "app.services.health": "app.services.monitoring.service",
    "app.services.judging": "app.services.screening.judge",
    "app.services.keys": "app.services.access.keys",
    "app.services.lane": "app.services.outbox.holds",
    "app.services.leases": "app.services.models.leases",
    "app.services.loading": "app.services.studies.loads",
    "app.services.loading:SAMPLE_SIZE": "app.services.studies.load_plan:SAMPLE_SIZE",
    "app.services.loading:SampleVisit": "app.services.studies.load_plan:SampleVisit",
    "app.services.merging": "app.services.studies.merging",
    "app.services.monitoring": "app.services.monitoring.studies",
    "app.services.outbound": "app.services.outbox.http",
    "app.services.outlook": "app.services.forecasts.subject",
    "app.services.predicting": "app.services.forecasts.visits",
    "app.services.publishing": "app.services.models.publishing",
    "app.services.queries": "app.services.review.queries",
    "app.services.redcap": "app.services.outbox.redcap",
    "app.services.redcap.checking": "app.services.outbox.redcap.checking",
    "app.services.redcap.client": "app.services.outbox.redcap.client",
    "app.services.redcap.connection": "app.services.outbox.redcap.connection",
    "app.services.redcap.project": "app.services.outbox.redcap.project",
    "app.services.redcap.record_screening": "app.services.outbox.redcap.record_screening",
    "app.services.redcap.syncing": "app.services.outbox.redcap.syncing",
    "app.services.redcap.write_back": "app.services.outbox.redcap.write_back",
    "app.services.refits": "app.services.models.refits",
    "app.services.review": "app.services.review.alerts",
    "app.services.review:Resolution": "app.services.review.actions:Resolution",
    "app.services.review:Status": "app.services.alerts.states:Status",
    "app.services.review:resolve_alert": "app.services.review.actions:resolve_alert",
    "app.services.scheduling": "app.services.models.schedule",
    "app.services.screening": "app.services.screening.live",
    "app.services.screening:case_of": "app.services.screening.examiner:case_of",
    "app.services.screening:choose_level": "app.services.screening.examiner:choose_level",
    "app.services.series": "app.services.studies.series",
    "app.services.sessions": "app.services.access.sessions",
    "app.services.simulated": "app.services.studies.simulated",
    "app.services.sites": "app.services.monitoring.sites",
    "app.services.staging": "app.services.studies.staged_loads",
    "app.services.studies": "app.services.studies.definitions",
    "app.services.subjects": "app.services.studies.subjects",
    "app.services.sweeping": "app.services.screening.sweep",
    "app.services.sweeping:Found": "app.services.screening.verdicts:Found",
    "app.services.trail": "app.services.review.trail",
    "app.services.verdicts": "app.services.screening.verdicts",
    "app.services.verdicts:REVIEWED": "app.services.alerts.states:REVIEWED",
    "app.services.verdicts:record_verdict": "app.services.screening.rejudging:record_verdict",
    "app.services.verdicts:was_reviewed": "app.services.alerts.rulings:was_reviewed",
    "app.services.versions": "app.services.models.versions",
    "app.services.webhooks": "app.services.outbox.webhooks",
    "app.services.wording": "app.services.screening.wording",
    "app.stats.axis": "app.stats.model.axis",
    "app.stats.calibration": "app.stats.regions.calibration",
    "app.stats.chains": "app.stats.model.chains",
    "app.stats.clustering": "app.stats.model.clustering",
    "app.stats.conditioning": "app.stats.prediction.conditioning",
    "app.stats.curves": "app.stats.model.curves",
    "app.stats.design": "app.stats.model.design",
    "app.stats.design:Subject": "app.stats.types:Course",
    "app.stats.entry_errors": "app.stats.entry_errors.wrong_values",
    "app.stats.explanation": "app.stats.entry_errors.explanation",
    "app.stats.forecast": "app.stats.prediction.forecast",
    "app.stats.grids": "app.stats.regions.grids",
    "app.stats.grouping": "app.stats.model.grouping",
    "app.stats.heldout": "app.stats.regions.heldout",
    "app.stats.mixture": "app.stats.prediction.mixture",
    "app.stats.model": "app.stats.model.fitted",
    "app.stats.planting": "app.stats.simulation.planting",
    "app.stats.posterior": "app.stats.model.posterior",
    "app.stats.prediction": "app.stats.prediction.predictive",
    "app.stats.quasirandom": "app.stats.regions.quasirandom",
    "app.stats.regions": "app.stats.regions.algorithms",
    "app.stats.screening:COPY_SHARE": "app.stats.screening.checks:COPY_SHARE",
    "app.stats.screening:MIN_SUSPECT_SHARE": "app.stats.screening.by_accounts:MIN_SUSPECT_SHARE",
    "app.stats.screening:RARE_REPEAT": "app.stats.screening.checks:RARE_REPEAT",
    "app.stats.screening:SLIP_TAIL": "app.stats.screening.by_accounts:SLIP_TAIL",
    "app.stats.screening:judge": "app.stats.screening.by_accounts:judge",
    "app.stats.screening:position": "app.stats.screening.checks:position",
    "app.stats.sweep:BLAME": "app.stats.screening.by_accounts:BLAME",
    "app.stats.screening": "app.stats.screening.visit",
    "app.stats.sites.comparison:MIN_SITES_TO_ESTIMATE_SPREAD": "app.stats.sites.released",
    "app.stats.sites.comparison:ORDINARY_SHARE": "app.stats.sites.released",
    "app.stats.sites.comparison:ORDINARY_MEAN_SQUARE": "app.stats.sites.released",
    "app.stats.sites.comparison:ESTIMATE_EFFICIENCY": "app.stats.sites.released",
    "app.stats.sites.comparison:compare_sites": "app.stats.sites.released",
    "app.stats.sites.measures": "app.stats.sites.measures.subjects",
    "app.stats.sites.measures:VISITS_FOR_A_CURVE": "app.stats.sites.released",
    "app.stats.sites.measures:MIN_COUPLING": "app.stats.sites.released",
    "app.stats.sites.measures:MIN_COUPLED_VISITS": "app.stats.sites.released",
    "app.stats.sites.table:MIN_STRATUM": "app.stats.sites.released",
    "app.stats.sites.table:MAX_STRATA": "app.stats.sites.released",
    "app.stats.sites.table:strata": "app.stats.sites.released",
    "app.stats.sites.table:normal_scores": "app.stats.sites.released",
    "app.stats.slips": "app.stats.entry_errors.slips",
    "app.stats.suspicion": "app.stats.entry_errors.suspicion",
    "app.stats.sweep": "app.stats.screening.sweep",
    "app.stats.tails": "app.stats.regions.tails",
    "app.stats.training": "app.stats.model.training",
    "app.stats.transforms": "app.stats.model.transforms",
    "app.store.broker": "app.store.cache.broker",
    "app.store.console_tables": "app.store.schema.console",
    "app.store.database": "app.store.engine.database",
    "app.store.delivery_tables": "app.store.schema.outbox",
    "app.store.draws": "app.store.cache.draws",
    "app.store.migrate": "app.store.engine.migrate",
    "app.store.postgres": "app.store.engine.postgres",
    "app.store.prepared": "app.store.engine.prepared",
    "app.store.tables": "app.store.schema.tables",
    "app.store.tables:alerts": "app.store.schema.alerts:alerts",
    "worker.cleaning": "worker.fitting.cleaning",
    "worker.diagnostics": "worker.fitting.diagnostics",
    "worker.embedded": "worker.jobs.embedded",
    "worker.fitting": "worker.fitting.fit",
    "worker.gate": "worker.fitting.gate",
    "worker.job": "worker.jobs.child",
    "worker.modes": "worker.fitting.modes",
    "worker.rq_worker": "worker.jobs.rq_worker",
    "worker.runner": "worker.jobs.runner",
    "worker.samplers": "worker.fitting.samplers",
    "worker.schedule": "worker.jobs.schedule",
    "worker.service": "worker.jobs.service",
    "worker.stan_programs": "worker.programs.sources",
    "worker.warm_start": "worker.fitting.warm_start",
}
_OLD_MODULES = {path.partition(":")[0] for path in MOVED}


class _Finder(MetaPathFinder):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in _OLD_MODULES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or spec.loader is None:  # a folder with only stale bytecode has no loader
            return ModuleSpec(name, _Alias())
        spec.loader = _Heir(spec.loader)
        return spec


class _Alias(Loader):
    """Puts the new module under the old path."""

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        sys.modules[old] = import_module(MOVED[old])
        _answer_for(old, sys.modules[old])

    def get_code(self, name: str) -> CodeType:
        """For `python -m`."""
        spec: Any = find_spec(MOVED[name])
        return spec.loader.get_code(spec.name)


class _Heir(Loader):
    """Loads the module or package that now has an old path, and has it answer for the old names."""

    def __init__(self, loader: Loader) -> None:
        self._loader = loader

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        _answer_for(module.__name__, module)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)


def _answer_for(old: str, module: ModuleType) -> None:
    earlier = vars(module).get("__getattr__")  # merged modules answer for several old paths
    former = MOVED.get(old, module.__name__)

    def look_up(name: str) -> Any:
        if f"{old}:{name}" in MOVED:
            home, _, new_name = MOVED[f"{old}:{name}"].partition(":")
            return getattr(import_module(home), new_name or name)
        if former != module.__name__:
            if name == "__all__":
                return [each for each in vars(import_module(former)) if not each.startswith("_")]
            # `from package import module` asks for the attribute first, and must not load a sibling.
            if not name.startswith("__") and not PathFinder.find_spec(name, module.__path__):
                return getattr(import_module(former), name)
        if earlier:
            return earlier(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = look_up


def install() -> None:
    sys.meta_path.insert(0, _Finder())
