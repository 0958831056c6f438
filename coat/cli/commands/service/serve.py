"""`coat serve`: starts the quoting service."""

from typing import Annotated

import typer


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
