"""Synthetic, unruly input for property tests: crashes, halts, gaps, disorder and bad records."""

import random
from datetime import date, timedelta
from decimal import Decimal

from pitwatch.messages.prices import format_price
from pitwatch.messages.times import HOUR, MINUTE, SECOND, format_time
from pitwatch.rulebook import load_rulebook

_CENTRES = {"RTY": "2200", "ES": "4400", "SP": "4400", "YU": "9000", "MU": "9000", "6R": "0.035"}
# Near expiries, holidays, quarter ends, amendments and changes of clock.
_FIRST_DAYS = [
    date(2008, 3, 12),
    date(2020, 10, 7),
    date(2021, 9, 14),
    date(2021, 9, 29),
    date(2021, 11, 22),
    date(2024, 1, 10),
    date(2025, 3, 6),
    date(2026, 6, 15),
]
_MOVES = "0 0 0 0 0 .01 -.01 .036 -.036 .05 -.05 .07 -.07 -.1 -.13 -.15 -.2 -.3 .12 -.46".split()


class Chaos:
    """One product's records over a few trade dates. `settlements` is what it has sent."""

    def __init__(self, product, seed, days=4, complete=False):
        self.product = product
        self.complete = complete
        self.chance = random.Random(f"{product} {seed}")
        self.schedule = load_rulebook().schedule(product)
        self.calendar = self.schedule.product.business_days
        self.centre = Decimal(_CENTRES.get(product, "600"))
        self.records = []
        self.settlements = {}
        self.day = self.calendar.adjust(self.chance.choice(_FIRST_DAYS), "following")
        for _ in range(days):
            self._live_a_day()
            self.day = self.calendar.after(self.day)
        self._send("clock", self.schedule.product.hours(self.day).opens + MINUTE, end_of_input=True)

    def _send(self, kind, ts, **fields):
        stamp = format_time(ts) if self.chance.random() < 0.1 else ts
        self.records.append({"type": kind, "ts": stamp, **fields})

    def _price(self, move="0", ticks=0):
        spec = self.schedule.product.spec_on(self.day)
        tick = Decimal(format_price(spec.future.tick))
        return f"{(self.centre * (1 + Decimal(move)) // tick + ticks) * tick:f}"

    def _live_a_day(self):
        chance, hours = self.chance, self.schedule.product.hours(self.day)
        moments = [hours.opens, hours.regular_closes - 31 * SECOND, hours.regular_closes - SECOND]
        moments += [hours.regular_opens + offset * SECOND for offset in (-480, -200, 25, 50)]
        moments += [hours.regular_closes - minutes * MINUTE for minutes in (106, 46, 36, 2)]
        moments += [chance.randrange(hours.opens, hours.closes + HOUR // 2) for _ in range(6)]
        closing = hours.regular_closes + 5 * SECOND
        for ts in sorted([*chance.sample(moments, 9), closing]):
            if ts == closing:
                self._close(ts)
            else:
                self._burst(ts)

    def _close(self, ts):
        chance = self.chance
        self.centre = Decimal(self._price(chance.choice([".003", "-.004", ".02", "-.03"])))
        self._send("clock", ts)
        self._send("quarter_average", ts, product=self.product, price=self._price())
        self._send("index_close", ts, product=self.product, price=self._price())
        for future in self.schedule.futures_listed(self.calendar.after(self.day)):
            if self.complete or chance.random() < 0.9:
                self.settlements[self.day, future.symbol] = Decimal(self._price())
                self._send("settlement", ts, symbol=future.symbol, price=self._price())
                self._send("reference_price", ts, symbol=future.symbol, price=self._price())
        for future in self.schedule.futures_listed(self.calendar.before(self.day)):
            if future.final_day == self.day:
                self._send("final_price", ts, symbol=future.symbol, price=self._price())
        if chance.random() < 0.3:
            self._send("strike_reference", ts, product=self.product, price=self._price())

    def _burst(self, ts):
        chance = self.chance
        lead = self.schedule.lead_month(self.day, ts).symbol
        move = chance.choice(_MOVES)
        for _ in range(chance.choice([1, 2, 4, 6, 9, 12, 30])):
            ts += chance.choice([0, 0, 1, 1000, SECOND // 5, SECOND, 4 * SECOND])
            stamp = ts - chance.choice([0] * 17 + [SECOND // 2, 3 * SECOND, 40 * SECOND])
            if chance.random() < 0.1:
                move = chance.choice(_MOVES)
            if chance.random() < 0.85:
                self._tick(stamp, lead, move)
            else:
                self._surprise(stamp, lead, move)

    def _tick(self, ts, lead, move):
        chance = self.chance
        others = [future.symbol for future in self.schedule.futures_listed(self.day)[:2]]
        symbol = chance.choice([lead] * 8 + others + [lead[:-2] + lead[-1]])
        price = self._price(move, chance.randint(-1, 1))
        if chance.random() < 0.4:
            extra = chance.choice([{}, {}, {"id": chance.randrange(30)}, {"buyer": "A"}])
            size = chance.choice([1, 1, 5, 5, 5, 0, -1, True, 2.0])
            price = chance.choice([price] * 5 + [float(price), f"{price}01"])
            self._send("trade", ts, symbol=symbol, price=price, size=size, **extra)
        else:
            bid = chance.choice([price] * 6 + [None])
            ask = chance.choice([self._price(move, chance.randint(0, 3))] * 6 + [None])
            sizes = [{}, {"bid_size": 3, "ask_size": chance.choice([1, 1, 1, 0, -1, True])}]
            self._send("quote", ts, symbol=symbol, bid=bid, ask=ask, **chance.choice(sizes))

    def _surprise(self, ts, lead, move):
        chance, product = self.chance, self.product
        series = chance.choice([s.symbol for s in self.schedule.series_listed(self.day)] or [lead])
        strike = f"{Decimal(self._price(move)) // 10 * 10 or Decimal('0.035'):f}"
        surprises = [
            ("market_halt", {"level": chance.choice([1, 1, 2, 3])}),
            ("market_resume", {}),
            ("market_resume", {}),
            ("venue_halt", {"product": product}),
            ("venue_resume", {"product": product}),
            ("venue_resume", {"product": product}),
            ("limit_lapse", {"product": product, "halt": chance.random() < 0.5}),
            ("delayed_opening", {"product": product}),
            ("trade_cancel", {"symbol": lead, "id": chance.randrange(30)}),
            ("fixing_price", {"symbol": lead, "price": self._price()}),
            ("lead_month", {"symbol": self.schedule.futures_listed(self.day)[1].symbol}),
            ("exchange_limits", {"symbol": lead, "lower": self._price("-.04"), "upper": None}),
            ("strike_request", {"series": series, "strike": strike}),
            ("open_interest", {"symbol": f"{series} C{strike}", "quantity": chance.randrange(2)}),
            ("trade", {"symbol": f"{series} P{strike}", "price": "1.05", "size": 1}),
            ("trade", {"symbol": "SP" + lead[-3:], "price": self._price(move), "size": 2}),
            ("clock", {}),
            ("nonsense", {"symbol": lead}),
        ]
        if not self.complete:
            closed = str(self.day + timedelta(chance.randint(0, 2)))
            surprises.append(("venue_closed", {"product": product, "date": closed}))
        kind, fields = chance.choice(surprises)
        wrong_stamp = kind == "trade" and not self.complete and chance.random() < 0.3
        self._send(kind, ts + (9000 * HOUR if wrong_stamp else 0), **fields)
        if wrong_stamp:
            self._send("clock", ts)
