"""Uploading a file: its preview, then storing or discarding it."""

from typing import Annotated

from fastapi import Form, Request, Response
from fastapi.concurrency import run_in_threadpool
from starlette.datastructures import UploadFile

from app.api.routing import Ctx, InPath, Who
from app.console.links import study_link
from app.console.phrases import count
from app.console.rendering import done, page
from app.console.routing import Managed, UploadRoute, console_router
from app.services.errors import Invalid, TooLarge
from app.services.studies.definitions import get_study
from app.services.studies.staged_loads import confirm_staged, discard_staged, stage_files

router = console_router()


@router.get("/studies/{study}/upload")
def upload_page(request: Request, view: Managed) -> Response:
    return page(request, "upload.html", study=view, problem=None)


async def uploaded_files(request: Request) -> list[tuple[str, bytes]]:
    parts = (await request.form()).getlist("files")
    return [
        (part.filename, await part.read()) for part in parts if isinstance(part, UploadFile) and part.filename
    ]


async def preview_upload(request: Request, context: Ctx, caller: Who, view: Managed) -> Response:
    files = await uploaded_files(request)
    if not files:
        return page(request, "upload.html", 422, study=view, problem="Choose a file to upload.")
    try:
        preview, staged = await run_in_threadpool(stage_files, context, caller, view.study, files)
    except (Invalid, TooLarge) as refusal:
        return page(request, "upload.html", refusal.status, study=view, problem=refusal.detail)
    names = [name for name, _ in files]
    return page(request, "preview.html", study=view, preview=preview, staged=staged, names=names)


router.add_api_route(
    "/studies/{study}/upload", preview_upload, methods=["POST"], route_class_override=UploadRoute
)


@router.post("/studies/{study}/uploads/{id}/confirm")
def confirm_upload(
    request: Request,
    context: Ctx,
    caller: Who,
    study: InPath,
    id: InPath,
    remove_missing: Annotated[int, Form()] = 0,
) -> Response:
    result = confirm_staged(context, caller, study, id, remove_missing=remove_missing)
    stored = f"Stored {count(result.stored, 'visit')}: {result.new:,} new and {result.changed:,} changed."
    removed = f" Removed {count(result.removed, 'visit')}." if result.removed else ""
    when = "now" if get_study(context, caller, study).model_version else "after the next refit"
    return done(request, study_link(study), f"{stored}{removed} They are checked {when}.")


@router.post("/studies/{study}/uploads/{id}/discard")
def discard_upload(request: Request, context: Ctx, caller: Who, study: InPath, id: InPath) -> Response:
    discard_staged(context, caller, study, id)
    return done(request, study_link(study), "The upload was discarded. Nothing was stored.")
