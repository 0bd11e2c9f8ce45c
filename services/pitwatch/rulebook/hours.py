"""The instants of one trade date. Rule times are local, so they follow daylight saving."""

from dataclasses import dataclass
from datetime import date, time
from zoneinfo import ZoneInfo

from pitwatch.messages.times import local_instant
from pitwatch.rulebook.business_days import ONE_DAY, BusinessDays
from pitwatch.rulebook.spec import SessionRule


@dataclass(frozen=True, slots=True)
class Hours:
    day: date
    zone: ZoneInfo
    periods: tuple[tuple[int, int], ...]
    regular_opens: int
    regular_closes: int
    pause: tuple[int, int] | None

    @property
    def opens(self) -> int:
        return self.periods[0][0]

    @property
    def closes(self) -> int:
        return self.periods[-1][1]

    def at(self, clock: time) -> int:
        return local_instant(self.day, clock, self.zone)

    def is_open(self, ts: int) -> bool:
        return any(start <= ts < end for start, end in self.periods)


def trading_hours(day: date, session: SessionRule, business_days: BusinessDays) -> Hours:
    zone = ZoneInfo(session.timezone)

    def opening(of: date) -> int:
        overnight = session.opens > session.closes
        return local_instant(of - ONE_DAY if overnight else of, session.opens, zone)

    # Globex trades through the morning of most stock-market holidays, for the next trade date.
    periods = []
    holiday = business_days.before(day) + ONE_DAY
    while session.holiday_closes and holiday < day:
        name = business_days.holiday_name(holiday) or ""
        if holiday.weekday() < 5 and not any(dark in name for dark in session.dark_holidays):
            periods.append((opening(holiday), local_instant(holiday, session.holiday_closes, zone)))
        holiday += ONE_DAY

    early = business_days.closes_early(day)
    closes = local_instant(day, session.early_closes if early else session.closes, zone)
    pause = None
    if session.pause and not early:
        pause = (
            local_instant(day, session.pause.starts, zone),
            local_instant(day, session.pause.ends, zone),
        )
        periods += [(opening(day), pause[0]), (pause[1], closes)]
    else:
        periods.append((opening(day), closes))

    regular_closes = session.early_regular_closes if early else session.regular_closes
    return Hours(
        day=day,
        zone=zone,
        periods=tuple(periods),
        regular_opens=local_instant(day, session.regular_opens, zone),
        regular_closes=local_instant(day, regular_closes, zone),
        pause=pause,
    )
