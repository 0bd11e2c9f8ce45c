"""Builds a product's mechanisms. Their order here is the order in which hooks run."""

from typing import NamedTuple, TypeVar

from pitwatch.engine.alerts import Alerts
from pitwatch.engine.clearing.books import Books
from pitwatch.engine.clearing.exercise import Exercises
from pitwatch.engine.clearing.fills import Fills
from pitwatch.engine.clearing.notices import Notices
from pitwatch.engine.clearing.reports import ClearingReports
from pitwatch.engine.contracts import Contracts
from pitwatch.engine.expiry import Expiries
from pitwatch.engine.fixing.daily import DailyWindow
from pitwatch.engine.fixing.deferral import Deferral
from pitwatch.engine.fixing.fixings import Fixings
from pitwatch.engine.flex.series import FlexSeries
from pitwatch.engine.flex.trading import FlexTrading
from pitwatch.engine.limits.halts import Halts
from pitwatch.engine.limits.ladder import Ladder
from pitwatch.engine.limits.overnight import DynamicBreaker, PreOpen
from pitwatch.engine.limits.price_limits import PriceLimits
from pitwatch.engine.limits.regulatory import RegulatoryHalts
from pitwatch.engine.market import Market
from pitwatch.engine.mechanism import Mechanism
from pitwatch.engine.reference import ReferenceData
from pitwatch.engine.session import Session
from pitwatch.engine.strikes.strikes import Strikes
from pitwatch.engine.strikes.touches import Touches
from pitwatch.engine.surveillance.feed import FeedChecks
from pitwatch.engine.surveillance.fixing import FixingIndicators
from pitwatch.engine.surveillance.positions import PositionLimits
from pitwatch.engine.surveillance.trading import TradingChecks
from pitwatch.engine.tapes import Tapes

_Mechanism = TypeVar("_Mechanism", bound=Mechanism)


class Assembly(NamedTuple):
    """The mechanisms that the engine drives by name."""

    session: Session
    alerts: Alerts
    tapes: Tapes
    contracts: Contracts
    feed: FeedChecks


def assemble(market: Market) -> Assembly:
    def add(mechanism: _Mechanism) -> _Mechanism:
        market.mechanisms.append(mechanism)
        return mechanism

    session = add(Session(market))
    alerts = add(Alerts(market))
    tapes = add(Tapes(market, alerts))
    reference = add(ReferenceData(market))
    contracts = add(Contracts(market))
    touches = add(Touches(market, tapes))
    strikes = add(Strikes(market, alerts, reference, contracts, touches))

    limits = add(PriceLimits(market, alerts, tapes, reference, contracts))
    halts = add(Halts(market, alerts, limits, contracts))
    add(TradingChecks(market, alerts, contracts, limits, halts, strikes))
    ladder = Ladder(market, alerts, limits, halts)
    add(RegulatoryHalts(market, alerts, limits, halts, ladder))
    add(ladder)
    add(PreOpen(market, limits, halts))
    add(DynamicBreaker(market, tapes, reference, limits, halts))
    feed = add(FeedChecks(market, alerts, tapes, reference, limits, halts, strikes))

    expiries = add(Expiries(market, alerts, reference, contracts, strikes))
    fixings = add(Fixings(market, alerts, tapes, reference, contracts, halts, expiries))
    deferral = add(Deferral(market, tapes, contracts, limits, halts, expiries, fixings))
    add(DailyWindow(market, tapes, reference, contracts, expiries, fixings, deferral))
    add(FixingIndicators(market, tapes, strikes, expiries))

    flex = add(FlexSeries(market, contracts, strikes))
    books = add(Books(market, contracts, strikes, flex))
    fills = add(Fills(market, alerts, books))
    add(ClearingReports(market, alerts, books))
    notices = add(Notices(market, alerts, contracts, flex, books))
    add(Exercises(market, alerts, reference, expiries, flex, books, notices))
    positions = add(PositionLimits(market, alerts, books))
    add(
        FlexTrading(
            market, alerts, tapes, reference, limits, halts, flex, books, fills, notices, positions
        )
    )

    return Assembly(session, alerts, tapes, contracts, feed)
