"""`visitscreen keys`. These work on the database directly, so they also serve when every key is lost."""

from datetime import datetime
from enum import StrEnum
from typing import Annotated

import typer
from pydantic import ValidationError
from rich.table import Table

from app.cli.common import DataDir, console, describe_errors, fail, local_context
from app.services.access.callers import COMMAND_LINE, EVERY_STUDY
from app.services.access.keys import KeyRequest, create_key, list_keys, revoke_key
from app.services.paging import Paging

cli = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)


class RoleChoice(StrEnum):
    screen = "screen"
    read = "read"
    review = "review"
    manage = "manage"
    admin = "admin"


@cli.command()
def create(
    name: Annotated[str, typer.Argument(help="Who or what will use the key.")],
    role: Annotated[RoleChoice, typer.Option()] = RoleChoice.screen,
    study: Annotated[
        list[str] | None, typer.Option(help="May be repeated.", show_default="every study")
    ] = None,
    data_dir: DataDir = None,
    site: Annotated[
        list[str] | None,
        typer.Option(help="Limits read or review. May be repeated.", show_default="every site"),
    ] = None,
    expires: Annotated[
        datetime | None, typer.Option(help="When it stops working, in UTC.", show_default="never")
    ] = None,
) -> None:
    """Create a key and print it, this once."""
    try:
        request = KeyRequest.model_validate(
            {"name": name, "role": role.value, "studies": study or [EVERY_STUDY]}
            | {"sites": site or None, "expires_at": expires}
        )
    except ValidationError as error:
        fail(describe_errors(error))
    with local_context(data_dir) as context:
        console.print(create_key(context, COMMAND_LINE, request).key)


@cli.command("list")
def show(data_dir: DataDir = None) -> None:
    """List the keys. The keys themselves are not stored."""
    table = Table("id", "name", "role", "studies", "created", "revoked", "sites", "expires", box=None)
    with local_context(data_dir) as context:
        paging = Paging()
        while keys := list_keys(context, COMMAND_LINE, paging).items:
            for key in keys:
                *dates, expires = (
                    f"{at:%Y-%m-%d}" if at else "" for at in (key.created_at, key.revoked_at, key.expires_at)
                )
                studies, sites = ", ".join(key.studies), ", ".join(key.sites or ())
                table.add_row(key.id, key.name, key.role, studies, *dates, sites, expires)
            paging.offset += paging.limit
    # Wider than the terminal if need be, since an ID that is cut short cannot be revoked.
    table.width = console.measure(table, options=console.options.update_width(10_000)).maximum
    console.print(table)


@cli.command()
def revoke(key_id: Annotated[str, typer.Argument(metavar="ID")], data_dir: DataDir = None) -> None:
    """Revoke a key, with immediate effect."""
    with local_context(data_dir) as context:
        console.print(f"Revoked {revoke_key(context, COMMAND_LINE, key_id).name}.")
