"""`pitwatch tail`"""

import asyncio
import sys

import click

from pitwatch.bus.settings import Connection
from pitwatch.bus.subscriber import Gap, Subscriber
from pitwatch.cli.connection import connection_options, run_until_signal, until_stopped
from pitwatch.cli.options import option
from pitwatch.cli.printing import EventPrinter
from pitwatch.logs import silence_libraries
from pitwatch.messages.describe import printable
from pitwatch.messages.topics import REJECTS, RULE_TOPICS

_REJECT_LINE = "{topic}[{partition}] offset {offset}: {cause}: {reason}: {record:.200}"


@click.command("tail")
@click.argument("topics", nargs=-1, metavar="[TOPIC]...")
@option("--product", "products", multiple=True, metavar="CODE", help="Show only these products.")
@option("--new", is_flag=True, help="Leave out the events that are already there.")
@option("--no-follow", is_flag=True, help="Exit after the events that are already there.")
@connection_options
def command(
    connection: Connection,
    topics: tuple[str, ...],
    products: tuple[str, ...],
    new: bool,
    no_follow: bool,
) -> None:
    """Follow committed events from the oldest, each once. A gap is named on standard error.

    TOPIC is limits, halts, fixings, listings, expiries, alerts, clearing, market or rejects.
    The default is all but the last two.
    """
    if new and no_follow:
        raise click.UsageError("--new and --no-follow together leave nothing to show")
    silence_libraries()
    printer = EventPrinter()
    subscriber = Subscriber(
        connection,
        topics or RULE_TOPICS,
        products=products or None,
        from_start=not new,
        follow=not no_follow,
    )

    async def show() -> None:
        async with subscriber:
            async for item in subscriber:
                if isinstance(item, Gap):
                    click.echo(f"pitwatch: {item}", err=True)
                elif item.topic == REJECTS and sys.stdout.isatty():
                    click.echo(printable(_REJECT_LINE.format_map(item.fields)))
                else:
                    printer.show(item.data)

    async def main(stop: asyncio.Event) -> None:
        await until_stopped(show(), stop)

    run_until_signal(main)
