"""The web application: the API and the console, assembled."""

import gc
import sys
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from app.api.metrics import Metrics
from app.api.middleware import Gate
from app.api.openapi import document_lazily
from app.api.problems import add_problem_handlers
from app.api.routes import (
    alerts,
    deliveries,
    health,
    keys,
    people,
    predictions,
    proposals,
    queries,
    redcap,
    refits,
    screen,
    sites,
    studies,
    subjects,
    trail,
    webhooks,
)
from app.console import pages
from app.logs import configure_logging
from app.processes import end_with_supervisor
from app.services.context import open_context
from app.settings import Settings

# Matched in this order, so the busiest comes first.
ROUTERS = (
    screen.router,
    predictions.router,
    redcap.trigger_router,
    proposals.router,
    studies.router,
    refits.router,
    alerts.router,
    queries.router,
    sites.router,
    subjects.router,
    trail.router,
    redcap.router,
    webhooks.router,
    deliveries.router,
    keys.router,
    people.router,
    health.router,
    health.metrics_router,
    pages.router,
)
SCREENING_THREADS = 4  # enough to overlap waits for the database; more only trade the interpreter
DESCRIPTION = """Screens each clinical trial visit against the subject's predictive region as it is entered.

Send a key as `Authorization: Bearer KEY`. Values go in and come out as recorded on the form, and `time`
counts from baseline in the study's unit. Errors are RFC 9457 problem documents."""


def create_app(settings: Settings) -> FastAPI:
    """The application, for a database that `app.services.startup.prepare` has readied."""

    @asynccontextmanager
    async def lifespan(api: FastAPI) -> AsyncIterator[None]:
        # Screening has threads of its own, so that uploads and reports cannot use them all up.
        with open_context(settings) as context, ThreadPoolExecutor(SCREENING_THREADS, "screen") as threads:
            api.state.context, api.state.screening_threads = context, threads
            yield

    api = FastAPIOffline(
        title="visitscreen",
        version=version("visitscreen"),
        description=DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False},  # it could carry request bodies out
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        separate_input_output_schemas=False,
    )
    api.state.metrics = Metrics()
    api.add_middleware(Gate, metrics=api.state.metrics)
    add_problem_handlers(api)
    for router in ROUTERS:
        api.include_router(router)
    document_lazily(api)
    return api


def from_environment() -> FastAPI:
    """What each API process runs."""
    end_with_supervisor()
    settings = Settings()
    configure_logging(settings.log_level)
    api = create_app(settings)
    # A full collection would walk every imported module while a form save waits.
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
    # A screen gives up the interpreter at each query, and must get it back soon from an upload being read.
    sys.setswitchinterval(0.001)
    return api
