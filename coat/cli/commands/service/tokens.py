"""`coat token`: create, list and revoke the service's API tokens."""

from typing import Annotated, Literal

import typer

from coat.admin.connection import open_admin
from coat.cli.options import AsJson, Url
from coat.cli.output import answer

token = typer.Typer(
    name="token",
    no_args_is_help=True,
    help="Manage the tokens that the service accepts.\n\nExample: coat token create engine --role quote",
)

Name = Annotated[str, typer.Argument(help="Lower-case letters, digits and . _ @ -. The audit shows it.")]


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
    from coat_store.admin import Admin
    from coat_store.versions.records import TokenRequest

    with open_admin(url) as admin:
        made = admin.call(Admin.create_token, TokenRequest(name=name, role=role))
    typer.echo(f'Token "{made.name}" has the role {made.role}. Its secret cannot be shown again.', err=True)
    answer(made, made.secret, as_json)


@token.command("list")
def list_tokens(url: Url = None, as_json: AsJson = False) -> None:
    """List the stored tokens, revoked ones included.

    Example: coat token list
    """
    from coat_store.admin import Admin

    with open_admin(url) as admin:
        stored = admin.call(Admin.tokens)
    lines = [
        f"{each.name} ({each.role}): made {each.created_at:%Y-%m-%d %H:%M} UTC by {each.created_by}"
        + (f", revoked {each.revoked_at:%Y-%m-%d %H:%M} UTC" if each.revoked_at else "")
        for each in stored.tokens
    ]
    text = "\n".join(lines) or "No token is stored. Make one with: coat token create NAME --role ROLE"
    answer(stored, text, as_json)


@token.command()
def revoke(name: Name, url: Url = None, as_json: AsJson = False) -> None:
    """Stop a token from working, for good.

    Example: coat token revoke engine
    """
    from coat_store.admin import Admin
    from coat_store.versions.records import TokenChoice

    with open_admin(url) as admin:
        revoked = admin.call(Admin.revoke_token, TokenChoice(name=name))
    answer(revoked, f'Token "{revoked.name}" is revoked.', as_json)
