"""Creating a study and changing its definition."""

from typing import Annotated

from fastapi import Depends, Request, Response
from pydantic import ValidationError

from app.api.routing import Ctx, Who
from app.console.definition_form import BLANK, from_form, rows_to_show, to_form
from app.console.forms import reason_in
from app.console.groups import NARROW
from app.console.links import study_link
from app.console.rendering import done, page
from app.console.routing import Managed, console_router, describe
from app.definition import DAYS_PER_UNIT, MAX_ENDPOINTS
from app.services.access.callers import Caller
from app.services.context import Context
from app.services.errors import Refusal
from app.services.studies.definitions import StudyView, put_study, require_unused

router = console_router()


async def _text_fields(request: Request) -> dict[str, str]:
    return {name: value for name, value in (await request.form()).items() if isinstance(value, str)}


Fields = Annotated[dict[str, str], Depends(_text_fields)]


@router.get("/new-study")
def new_study_page(request: Request, caller: Who) -> Response:
    return _form_page(request, None, BLANK, [])


@router.post("/new-study")
def create_study(request: Request, context: Ctx, caller: Who, form: Fields) -> Response:
    return _save(request, context, caller, None, form)


@router.get("/studies/{study}/definition")
def definition_page(request: Request, view: Managed) -> Response:
    return _form_page(request, view, to_form(view), [])


@router.post("/studies/{study}/definition")
def change_study(request: Request, context: Ctx, caller: Who, view: Managed, form: Fields) -> Response:
    return _save(request, context, caller, view, form)


def _save(
    request: Request, context: Context, caller: Caller, study: StudyView | None, form: dict[str, str]
) -> Response:
    if "add_rows" in form:
        return _form_page(request, study, form, [])
    name = study.study if study else form.get("study", "").strip()
    try:
        if study is None:
            require_unused(context, caller, name)
        saved = put_study(
            context,
            caller,
            name,
            from_form(form),
            "keep" if "keep_times" in form else "convert",
            reason_in(form),
        )
    except ValidationError as error:
        return _form_page(request, study, form, describe(error.errors()), 422)
    except Refusal as refusal:
        return _form_page(request, study, form, [refusal.detail], refusal.status)
    outcome = "The definition is saved." if study else "The study is created."
    return done(request, study_link(name), " ".join([outcome, *saved.notes]))


def _form_page(
    request: Request, study: StudyView | None, form: dict[str, str], problems: list[str], status: int = 200
) -> Response:
    rows = rows_to_show(form)
    is_related = any(text for name, text in form.items() if name.startswith(("group-", "sum_of-")))
    choices = {
        "units": list(DAYS_PER_UNIT),
        "rows": rows,
        "most_rows": MAX_ENDPOINTS,
        "has_relations": is_related or rows > NARROW,
    }
    return page(request, "definition.html", status, study=study, form=form, problems=problems, **choices)
