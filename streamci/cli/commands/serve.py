"""`streamci serve`."""

import os
from pathlib import Path
from typing import Any

import click

from streamci import posix
from streamci.cli import options, sessions
from streamci.cli.flags import refuse_flags
from streamci.cli.help import Sectioned, examples
from streamci.cli.programs import save_samples, save_samples_option
from streamci.run.session import Session
from streamci.tickets.worker_ledger import RequestSettings

_TOKEN_VARIABLE = "STREAMCI_TOKEN"
_MOST_IN_FLIGHT = 1024


@click.command(
    cls=Sectioned,
    epilog=examples(
        "serve --stdio --in-flight 64 --rel-tol 5% --rule auto",
        "serve --listen run.sock --rel-tol 5% --rule auto --state run.json",
    ),
)
@click.option("--stdio", is_flag=True, help="Speak on standard input and output; the result goes to standard error.")
@click.option("--listen", metavar="ADDRESS", help="A Unix socket's path, a PORT on loopback, or HOST:PORT.")
@click.option(
    "--token-file",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help=f"The secret that workers send; TCP needs one.  [default: ${_TOKEN_VARIABLE}]",
)
@click.option(
    "--in-flight",
    type=click.IntRange(1, _MOST_IN_FLIGHT),
    metavar="N",
    help="Keep up to N requests out on each stream; replies may come in any order.",
)
@options.plan_options
@options.session_options
@save_samples_option
def serve(stdio: bool, listen: str | None, **flags: Any) -> None:
    """Take samples from a parent process or a socket.

    With `--events -`, the sampler is also sent lines of the form `event <json>`.
    """
    from streamci.workers import server
    from streamci.workers.connection import Connection

    posix.require("Serving workers")
    if stdio == bool(listen):
        raise click.UsageError("Give either --stdio or --listen ADDRESS.")
    address, token = None, None
    if listen:
        address, token = server.parse_address(listen), _token(flags["token_file"], server.MAX_TOKEN)
        if not token and not isinstance(address, str):
            raise click.UsageError(
                f"Anyone on this machine can reach a TCP port, so it needs a secret: set {_TOKEN_VARIABLE}, or "
                "give --token-file. A Unix socket needs none."
            )
    else:
        refuse_flags(flags, ("token_file",), "applies to --listen.")
    serving = server.Serving(flags["timeout"], flags["in_flight"], sends_events=flags["events"] == "-")
    if serving.sends_events:
        flags["events"] = None
    parent = Connection(0, 1)

    def driver(session: Session) -> None:
        dispatcher = sessions.dispatcher_for(session, RequestSettings(flags["batch_size"]))
        if address:
            server.Server(dispatcher, token, serving).serve(address)
        else:
            server.serve_parent(dispatcher, parent, serving)

    try:
        with sessions.session_from(flags, *[server.Messenger(parent, serving)] * stdio) as session:
            session.use_seed(flags["seed"])
            save_samples(session, flags)
            sessions.finish(session, driver, "serve", flags, err=stdio)
    finally:
        if stdio and serving.in_flight and parent.bytes_read:
            # The parent's threads may still be writing replies. It sees the end of this output, and can then stop.
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
            parent.drain()


def _token(path: Path | None, longest: int) -> bytes | None:
    token = (path.read_bytes() if path else os.fsencode(os.environ.get(_TOKEN_VARIABLE, ""))).strip()
    if (path or token) and (len(token.split()) != 1 or len(token) > longest):
        raise click.UsageError(f"The token in {path or _TOKEN_VARIABLE} must be one word of 1 to {longest} bytes.")
    return token or None
