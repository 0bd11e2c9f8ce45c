"""Rules 19.202(b) and 18.21(b): the purchaser pays the premium in full."""

from pitwatch.engine.alerts import as_evidence
from pitwatch.engine.clearing.books import Books, Fill
from pitwatch.engine.market import Market
from pitwatch.engine.mechanism import Mechanism
from pitwatch.messages.clearing_events import PremiumDue
from pitwatch.messages.prices import ONE, format_price
from pitwatch.messages.records import Trade, TradeCancel


class Premiums(Mechanism):
    def __init__(self, market: Market, books: Books) -> None:
        super().__init__(market)
        self._books = books
        books.on_purchase.append(self._publish)

    def _publish(self, fill: Fill, record: Trade | TradeCancel) -> None:
        market = self.market
        rules, multiplier = market.spec.exercise, market.spec.future.multiplier
        if not (rules and rules.premium_rule and fill.buyer):
            return
        quantity = fill.size if isinstance(record, Trade) else -fill.size
        event = PremiumDue(
            symbol=fill.symbol,
            account=fill.buyer,
            member=self._books.own.member_of(fill.buyer),
            quantity=quantity,
            price=market.price(fill.price),
            amount=format_price(quantity * (fill.price * multiplier // ONE), 2),
            evidence={"record": as_evidence(record), "multiplier": format_price(multiplier)},
        )
        market.emit(event, rules.premium_rule)
