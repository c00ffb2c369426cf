"""The list of commands. Each imports `worker` only when it runs, so that API processes never do."""

from importlib.metadata import version
from typing import Annotated

import typer

from app.cli import backtest, demo, encryption, importing, keys, scan, serve, simulate
from app.cli.common import console, fail
from app.services.errors import Refusal
from app.store.engine.database import DatabaseUnavailable
from app.store.engine.migrate import UnknownSchema
from app.store.studies import StudyLocked

cli = typer.Typer(
    help="Screens clinical trial visits as they are entered.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
cli.command()(scan.scan)
cli.command()(serve.serve)
cli.command()(serve.worker)
cli.command()(demo.demo)
cli.command()(backtest.backtest)
cli.command("import")(importing.import_files)
cli.command()(simulate.simulate)
cli.add_typer(keys.cli, name="keys")
cli.add_typer(encryption.cli, name="secrets")


def _show_version(asked: bool) -> None:
    if asked:
        console.print(f"visitscreen {version('visitscreen')}")
        raise typer.Exit


@cli.callback()
def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def run() -> None:
    try:
        cli(prog_name="visitscreen")
    except (Refusal, StudyLocked, UnknownSchema) as error:
        fail(str(error))
    except DatabaseUnavailable as error:
        fail(f"The database is unavailable: {error}")
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
