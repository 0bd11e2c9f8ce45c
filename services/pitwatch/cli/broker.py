"""`pitwatch broker`"""

import asyncio

import click

from pitwatch.bus.embedded import EmbeddedBroker
from pitwatch.bus.topics import ensure_topics
from pitwatch.cli.connection import run_until_signal, until_stopped
from pitwatch.cli.options import option
from pitwatch.logs import silence_libraries
from pitwatch.messages.errors import PitwatchError


@click.command("broker")
@option("--port", type=click.IntRange(0, 65535), default=9092, help="0 takes any free port.")
def command(port: int) -> None:
    """Run the embedded broker on loopback, and print its address once it serves.

    It needs no Java or Docker. It keeps everything in memory and has no transactions, so it is
    for trying things out: use it with `pitwatch run --no-transactions`.
    """

    async def serve(stop: asyncio.Event) -> None:
        with EmbeddedBroker(port) as broker:
            await ensure_topics(broker.connection)
            click.echo(broker.address)
            click.echo(
                "The embedded broker is running; Ctrl-C stops it and discards its records.\n"
                f"Next: pitwatch run --brokers {broker.address} --no-transactions",
                err=True,
            )
            if await until_stopped(asyncio.to_thread(broker.wait), stop):
                raise PitwatchError("the embedded broker has ended by itself")

    silence_libraries()
    run_until_signal(serve)
