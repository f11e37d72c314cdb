import sys
from typing import Annotated

import typer


def clearing_server(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="Keeps its private key and its token.")],
    peer: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY", help="Another server's public key. Give both. With none, it prints its own."
        ),
    ] = None,
    port: Annotated[int, typer.Option(help="0 takes any free one.")] = 50061,
    host: Annotated[str, typer.Option(help="Where to listen. Any but loopback needs TLS.")] = "127.0.0.1",
    cert: Annotated[
        str | None, typer.Option(metavar="FILE", help="A PEM certificate chain, for TLS.")
    ] = None,
    key: Annotated[str | None, typer.Option(metavar="FILE", help="Its PEM private key.")] = None,
) -> None:
    """Run one of the three servers that clear a served market on secret shares.

    Example: gridbid clearing-server servers/one --peer KEY_OF_TWO --peer KEY_OF_THREE --port 50061
    """
    from gridbid.gateway import clearing

    print(clearing.clearing_server(folder, peer or (), port=port, host=host, cert=cert, key=key))
    print("That is its public key. To make it listen, add the other two with --peer.", file=sys.stderr)
