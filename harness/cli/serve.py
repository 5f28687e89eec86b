"""The dashboard's command."""

from pathlib import Path
from typing import Annotated

import typer

from harness.cli.output import JsonFlag, print_json

app = typer.Typer()


@app.command()
def serve(
    places: Annotated[
        list[Path],
        typer.Argument(metavar="DB...", help="Campaign databases, or folders that hold them."),
    ],
    host: Annotated[
        str,
        typer.Option(
            metavar="ADDRESS",
            help="Where to listen. 0.0.0.0 lets other computers in, if they have the token.",
        ),
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8350,
    token_file: Annotated[
        Path | None,
        typer.Option(help="Keep the token in this file, so that links outlast a restart."),
    ] = None,
    private: Annotated[
        bool, typer.Option("--private", help="Need the token for reading on this computer too.")
    ] = False,
    open_browser: Annotated[
        bool, typer.Option("--open", help="Open the page in a browser.")
    ] = False,
    json: JsonFlag = False,
) -> None:
    """Show campaigns live in a browser, until Ctrl-C. Closing it leaves them running."""
    import threading
    import webbrowser

    from harness.dashboard.access import Access, kept_token, new_token
    from harness.dashboard.lab import Lab
    from harness.dashboard.server import address_of, listening

    lab, address = Lab(places), address_of(host)
    access = Access(kept_token(token_file) if token_file else new_token(), address, private)
    with listening(lab, access, port) as served:
        # A browser sends nothing after the # to any server, so the token stays out of logs.
        link = f"{served.url}#token={access.token}"
        if json:
            print_json({"url": served.url, "link": link, "token": access.token})
        else:
            typer.echo(f"Open this link. Whoever has it can pause and stop a run:\n\n  {link}\n")
            if access.open_to_read:
                typer.echo(f"To look without controls: {served.url}")
            typer.echo("Ctrl-C closes the dashboard, and leaves every campaign running.")
        if not access.on_loopback:
            typer.echo("Note: the page is not encrypted. Use it on a trusted network.", err=True)
        if open_browser:
            # A text browser would otherwise block the server that it waits for.
            threading.Thread(target=webbrowser.open, args=(link,), daemon=True).start()
        served.server.run()
