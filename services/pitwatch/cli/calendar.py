"""`pitwatch calendar`."""

from datetime import date, timedelta
from pathlib import Path

import click
import orjson

from pitwatch.cli.options import DATE, option, rulebook_option
from pitwatch.messages.times import format_time, to_datetime
from pitwatch.rulebook import load_rulebook
from pitwatch.rulebook.instruments import Series


@click.command()
@click.argument("product")
@option("--from", "first", type=DATE, default="today", help="The first last trading day to list.")
@option("--to", "last", type=DATE, help="The last one, included. [default: 90 days on]")
@option("--json", "as_json", is_flag=True, help="Write a JSON line for each contract.")
@rulebook_option
def command(
    product: str, first: date, last: date | None, as_json: bool, rulebook_dirs: tuple[Path, ...]
) -> None:
    """List the futures and option series of PRODUCT that stop trading between two dates.

    \b
    pitwatch calendar RTY --from 2026-06-01 --to 2026-06-30
    """
    last = last or first + timedelta(90)
    if last < first:
        raise click.UsageError(f"--to {last} is before --from {first}")
    schedule = load_rulebook(rulebook_dirs).schedule(product)
    if not as_json:
        click.echo(f"{'SYMBOL':<9} {'KIND':<7} {'UNDERLYING':<11} TERMINATES")
    for contract in schedule.terminating(first, last):
        underlying = contract.underlying.symbol if isinstance(contract, Series) else None
        kind = "option" if underlying else "future"
        if as_json:
            fields = {
                "symbol": contract.symbol,
                "kind": kind,
                "underlying": underlying,
                "terminates": format_time(contract.terminates),
                "last_trading_day": contract.last_trading_day,
            }
            click.echo(orjson.dumps(fields))
        else:
            local = to_datetime(contract.terminates, schedule.product.zone)
            when = f"{local:%a %Y-%m-%d %H:%M %Z}"
            click.echo(f"{contract.symbol:<9} {kind:<7} {underlying or '':<11} {when}")
