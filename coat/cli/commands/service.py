"""The commands that operate the service: `serve`, `migrate` and `token`."""

from typing import TYPE_CHECKING, Annotated, Literal

import typer

from coat.admin.connection import open_admin
from coat.cli.options import AsJson, Url
from coat.cli.output import answer, warn

if TYPE_CHECKING:
    from coat_store.sql.database import Migration

token = typer.Typer(
    name="token",
    no_args_is_help=True,
    help="Manage the tokens that the service accepts.\n\nExample: coat token create engine --role quote",
)

Name = Annotated[str, typer.Argument(help="Lower-case letters, digits and . _ @ -. The audit shows it.")]


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="The port to listen on.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, max=256, help="Processes that answer quotes.")] = 1,
    path_prefix: Annotated[
        str | None,
        typer.Option(help="The path under which a proxy publishes the service. By default, COAT_PATH_PREFIX or none."),
    ] = None,
    keep_alive_seconds: Annotated[
        int | None,
        typer.Option(
            min=1, max=86_400, help="How long an idle connection is kept. By default, COAT_KEEP_ALIVE_SECONDS or 75."
        ),
    ] = None,
) -> None:
    """Answer quotes over HTTP from the live policies.

    Callers need a token: one from coat token create, or the one in COAT_ADMIN_TOKEN. COAT_QUOTE_AUTH=open waives it for
    quotes, outcomes and /metrics. SIGTERM finishes the requests under way and flushes the quote log.

    Example: coat serve --port 8000 --workers 2
    """
    from coat_service.server import run_server

    run_server(host, port, workers, path_prefix, keep_alive_seconds)


def migrate(url: Url = None, as_json: AsJson = False) -> None:
    """Bring the database's schema up to date. It is safe to repeat.

    Replicas of an earlier release go on running, but cannot restart. Back up Postgres first; an SQLite file is copied.

    Example: coat migrate
    """

    with open_admin(url) as admin:
        migration = admin.migrate()
    answer(migration, _in_words(migration), as_json)
    warn(migration.warnings)


def _in_words(migration: "Migration") -> str:
    if migration.before is None:
        lines = [f"Created schema {migration.after} in an empty database."]
    elif migration.before == migration.after:
        lines = [f"The schema is up to date, at {migration.after}."]
    else:
        lines = [f"Migrated the database from schema {migration.before} to {migration.after}."]
    if migration.backup:
        lines.append(f"A copy from before is in {migration.backup}.")
    if migration.repaired_partitions:
        lines.append(f"Gave the owner of COAT's tables these partitions: {', '.join(migration.repaired_partitions)}.")
    return "\n".join(lines)


@token.command()
def create(
    name: Name,
    role: Annotated[Literal["metrics", "quote", "publisher", "admin"], typer.Option(help="What the token may do.")],
    url: Url = None,
    as_json: AsJson = False,
) -> None:
    """Make a token and print its secret, this once.

    Example: coat token create engine --role quote
    """
    from coat_store.versions.records import TokenRequest

    with open_admin(url) as admin:
        made = admin.create_token(TokenRequest(name=name, role=role))
    typer.echo(f'Token "{made.name}" has the role {made.role}. Its secret cannot be shown again.', err=True)
    answer(made, made.secret, as_json)


@token.command("list")
def list_tokens(url: Url = None, as_json: AsJson = False) -> None:
    """List the stored tokens, revoked ones included.

    Example: coat token list
    """
    from coat_service.wording.formats import minute

    with open_admin(url) as admin:
        stored = admin.tokens()
    lines = [
        f"{each.name} ({each.role}): made {minute(each.created_at)} UTC by {each.created_by}"
        + (f", revoked {minute(each.revoked_at)} UTC" if each.revoked_at else "")
        for each in stored.tokens
    ]
    text = "\n".join(lines) or "No token is stored. Make one with: coat token create NAME --role ROLE"
    answer(stored, text, as_json)


@token.command()
def revoke(name: Name, url: Url = None, as_json: AsJson = False) -> None:
    """Stop a token from working, for good.

    Example: coat token revoke engine
    """
    from coat_store.versions.records import TokenChoice

    with open_admin(url) as admin:
        revoked = admin.revoke_token(TokenChoice(name=name))
    answer(revoked, f'Token "{revoked.name}" is revoked.', as_json)
