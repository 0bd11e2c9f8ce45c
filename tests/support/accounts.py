"""Shorthand for stories about accounts."""

from pitwatch.rulebook import load_rulebook
from tests.support.market import CHICAGO, Market


def hold(market, symbol, **accounts):
    """States net positions: hold(market, "SGZ05", A=10, B=-10)."""
    for account, net in accounts.items():
        market.send(
            "position", symbol=symbol, account=account, long=max(net, 0), short=max(-net, 0)
        )
    return market


def instruct(market, symbol, account, quantity, **fields):
    """Sends an exercise notice. Gives "accepted", or the reason for its refusal."""
    market.send("exercise_notice", symbol=symbol, account=account, quantity=quantity, **fields)
    return market.events("instruction_accepted", "instruction_refused")[-1].get(
        "reason", "accepted"
    )


def delivered(market, kind):
    """The exercises or the assignments so far."""
    return [(e["account"], e["symbol"], e["quantity"]) for e in market.events(kind)]


def amended(folder, product, lines, zone=CHICAGO):
    """A market in which the user's rulebook amends a product."""
    text = f'format = 1\n[products.{product}]\nextends = "{product}"\n{lines}\n'
    (folder / "mine.toml").write_text(text)
    return Market(zone, load_rulebook([folder]))
