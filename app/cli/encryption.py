"""`visitscreen secrets`."""

import typer

from app.cli.common import DataDir, console, fail, local_context
from app.services.outbox import encryption

cli = typer.Typer(help="Check and rotate the key of REDCap tokens and webhook secrets.", no_args_is_help=True)


@cli.command()
def check(data_dir: DataDir = None) -> None:
    """Say whether the stored secrets are encrypted, and can be read with the key that is set."""
    with local_context(data_dir) as context:
        found = encryption.protection(context)
    console.print(
        f"Encrypted: {found.encrypted}. Under an old key: {found.under_an_old_key}. "
        f"Unencrypted: {found.unencrypted}. Unreadable: {found.unreadable}."
    )
    if found.problem:
        fail(found.problem)


@cli.command()
def rotate(data_dir: DataDir = None) -> None:
    """Encrypt them anew: under the first key in VISITSCREEN_SECRET_KEY, or else a new one in secret.key."""
    with local_context(data_dir) as context:
        count, is_set = encryption.rotate(context), context.settings.secret_key
    next_step = "Older keys can now be taken out of it" if is_set else "Back that file up again"
    source = "VISITSCREEN_SECRET_KEY" if is_set else encryption.KEY_FILE
    console.print(f"Secrets now under the first key in {source}: {count}. {next_step}.")
