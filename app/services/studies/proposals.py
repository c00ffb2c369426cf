"""Proposing a definition for files, and starting a study from one."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from pydantic import ValidationError

from app.definition import Endpoint, StudyDefinition
from app.formats.proposal import propose
from app.formats.proposal.results import Proposal
from app.formats.proposal.settings import parse_settings
from app.records import Reading
from app.services.access.callers import Caller, open_study
from app.services.context import Context
from app.services.errors import Invalid
from app.services.models.refits import RefitRequest, request_refit
from app.services.studies.definitions import put_study, require_unused
from app.services.studies.load_plan import LoadResult
from app.services.studies.loads import check_reading, load_reading, reading_files

Files = Sequence[tuple[str, bytes]]


def propose_study(
    caller: Caller, files: Files, settings: Sequence[str] = (), endpoints: Collection[str] = ()
) -> Proposal:
    """`settings` are NAME=VALUE. Nothing is stored."""
    return _proposed(caller, files, settings, endpoints)[0]


def start_study(
    context: Context,
    caller: Caller,
    name: str,
    files: Files,
    settings: Sequence[str],
    endpoints: Mapping[str, Mapping[str, Any]],
) -> LoadResult:
    """Create a study of these endpoints, each with any fields to overrule, then load it and queue a fit."""
    require_unused(context, caller, name)
    if not endpoints:
        raise Invalid("Tick at least one endpoint.")
    proposal, reading = _proposed(caller, files, settings, endpoints)
    chosen = [_overruled(each, endpoints.get(each.name, {})) for each in proposal.definition.endpoints]
    definition = StudyDefinition.model_validate(vars(proposal.definition) | {"endpoints": chosen})
    put_study(context, caller, name, definition)
    with context.database.read() as connection:
        study = open_study(connection, caller, name, "manage")
    result = load_reading(context, caller, study, reading)
    request_refit(context, caller, RefitRequest(study=name))
    return result


def _proposed(
    caller: Caller, files: Files, settings: Sequence[str], endpoints: Collection[str]
) -> tuple[Proposal, Reading]:
    caller.require("manage")
    with reading_files():
        proposal, reading = propose(files, parse_settings(settings), endpoints)
    check_reading(reading, proposal.definition)
    return proposal, reading


def _overruled(endpoint: Endpoint, fields: Mapping[str, Any]) -> Endpoint:
    try:
        return Endpoint.model_validate(endpoint.model_dump() | dict(fields))
    except ValidationError as error:
        raise Invalid(f"{endpoint.name}: {error.errors()[0]['msg'].removeprefix('Value error, ')}.") from None
