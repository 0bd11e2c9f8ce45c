"""Synthetic, unruly input for property tests: crashes, halts, gaps, disorder and bad records."""

import random
from datetime import date, time, timedelta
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
_CUT_OFFS = [time(17), time(17, 30), time(18, 30), time(19), time(20)]
_MOVES = ["0"] * 5 + [".01", "-.01", ".036", "-.036", ".05", "-.05", ".07", "-.07"]
_MOVES += ["-.1", "-.13", "-.15", "-.2", "-.3", ".12", "-.46"]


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
        self.held = []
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
        evening = hours.at(chance.choice(_CUT_OFFS)) - chance.choice([0, 1, 10 * MINUTE])
        for ts in sorted([*chance.sample(moments, 7), closing, evening]):
            if ts == closing:
                self._close(ts)
            elif ts == evening:
                self._send("clock", ts)
                for _ in range(3):
                    self._clearing(ts)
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
        for _ in range(chance.choice([1, 2, 4, 6, 9, 12, 24])):
            ts += chance.choice([0, 0, 1, 1000, SECOND // 5, SECOND, 4 * SECOND])
            stamp = ts - chance.choice([0] * 17 + [SECOND // 2, 3 * SECOND, 40 * SECOND])
            if chance.random() < 0.1:
                move = chance.choice(_MOVES)
            if (kind := chance.random()) < 0.7:
                self._tick(stamp, lead, move)
            elif kind < 0.85:
                self._clearing(stamp)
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

    def _contract(self):
        """A future, an option or a flexible option that ends soon."""
        chance, schedule = self.chance, self.schedule
        future = schedule.futures_listed(self.day)[0]
        step = Decimal("0.00025" if self.product == "6R" else 20)
        strike = f"{(self.centre // step + chance.randint(-1, 2)) * step:f}"
        terms = chance.choice("CP") + strike
        symbols = [f"{series.symbol} {terms}" for series in schedule.series_listed(self.day)[:2]]
        if schedule.product.spec_on(self.day).flex:
            days = [self.day, self.calendar.after(self.day), future.final_day] * 3
            day = chance.choice([*days, date.min, date.max])
            symbols += [f"{future.symbol} {terms} {day} {chance.choice('AE')}"] * 2
        return chance.choice([future.symbol, *symbols, *symbols])

    def _clearing(self, ts):
        """Most records are about a contract in which A was lately stated long, and B short."""
        chance, product = self.chance, self.product
        size = chance.choice([0, 1, 5, 10, 10, 30, 25_000, 10**9])
        if not self.held or chance.random() < 0.15:
            self.held = [*self.held[-2:], self._contract()]
            self._send("position", ts, symbol=self.held[-1], account="A", long=size, short=0)
            self._send("position", ts, symbol=self.held[-1], account="B", long=0, short=size)
            return
        symbol, account, other = chance.choice(self.held), *chance.sample("ABC", 2)
        day = chance.choice([None] * 4 + [str(self.day + timedelta(chance.randint(-1, 1)))])
        is_so, number = chance.random() < 0.3, chance.randrange(30)
        notice = {"symbol": symbol, "account": "A", "quantity": chance.randrange(6), "date": day}
        trade = {"symbol": symbol, "price": "2", "size": size, "buyer": account, "seller": other}
        report = {"symbol": symbol, "member": account, "date": day}
        holder = {"product": product, "account": account}
        kind, fields = chance.choice(
            [
                ("account", {**holder, "member": other, "owners": ["P", other], "omnibus": is_so}),
                ("account", {**holder, "closed": is_so}),
                ("position", {"symbol": symbol, "account": account, "long": size, "short": 5}),
                ("trade", {**trade, "id": number, "liquidating": is_so}),
                ("trade", {**trade, "id": number % 3}),
                ("trade_cancel", {"symbol": symbol, "id": number % 3}),
                ("risk_factor", {"symbol": symbol, "factor": "0.9", "date": day}),
                ("exemption", {"product": product, "owner": account, "long": size, "until": day}),
                ("exercise_notice", notice),
                ("exercise_notice", {**notice, "customer_ts": ts, "correction": "clerical_error"}),
                ("exercise_notice", {**notice, "action": "abandon"}),
                ("clearing_report", {**report, "statement": "Keyed twice" if is_so else None}),
                ("clearing_report", {**report, "long": size, "short": number}),
                ("flex_request", {"symbol": symbol, "size": size, "account": account}),
            ]
        )
        self._send(kind, ts, **fields)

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
