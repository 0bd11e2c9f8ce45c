"""`pitwatch calendar` against one answers file for each contract file.

The answers were worked out from the rule texts and a list of holidays, without pitwatch. A
product has every contract of each year that its rows touch. Times are local to the exchange.
"""

import csv
from collections import defaultdict
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import orjson
import pytest
from click.testing import CliRunner

from pitwatch.cli.calendar import command
from pitwatch.rulebook import load_rulebook


def read_answers():
    answers = defaultdict(list)
    for path in sorted(Path(__file__).with_name("answers").glob("*.csv")):
        zone = ZoneInfo("America/New_York" if path.name.startswith("nybot") else "America/Chicago")
        for row in csv.DictReader(path.read_text().splitlines()):
            terminates = datetime.fromisoformat(row["terminates"]).replace(tzinfo=zone)
            answers[row["product"], terminates.year].append(
                (terminates, row["kind"], row["symbol"], row["underlying"] or None)
            )
    return answers


ANSWERS = read_answers()


def calendar(product, first, last, *flags):
    result = CliRunner().invoke(command, [product, "--from", first, "--to", last, "--json", *flags])
    assert result.exit_code == 0, (result.output, result.exception)
    return [
        (datetime.fromisoformat(row["terminates"]), row["kind"], row["symbol"], row["underlying"])
        for row in map(orjson.loads, result.stdout.splitlines())
    ]


@pytest.mark.parametrize(("product", "year"), ANSWERS)
def test_a_year_matches_its_answers(product, year):
    assert calendar(product, f"{year}-01-01", f"{year}-12-31") == ANSWERS[product, year]


def test_every_product_has_answers():
    assert {product for product, _ in ANSWERS} == set(load_rulebook().products)


@pytest.mark.parametrize(
    ("product", "day", "symbols"),
    [("R", "2008-03-19", ["RH08", "ORH08"]), ("6R", "2020-12-31", ["6R1F21"])],
)
def test_a_range_of_one_day_holds_what_a_holiday_moved_to_it(product, day, symbols):
    assert [symbol for _, _, symbol, _ in calendar(product, day, day)] == symbols


def test_a_moscow_holiday_moves_the_ruble_to_the_next_business_day(tmp_path):
    """No Russian holiday of the answers' years is on a 15th, so the rulebook declares one."""
    (tmp_path / "moscow.toml").write_text(
        'format = 1\n[products.6R]\nextends = "6R"\n'
        "future.final_day_calendar.holidays = [2021-10-15]\n"
    )
    found = calendar("6R", "2021-10-15", "2021-10-18", "--rulebook", str(tmp_path))
    assert [(f"{at:%m-%d %H:%M}", symbol, future) for at, _, symbol, future in found] == [
        ("10-15 19:00", "6R3V21", "6RV21"),
        ("10-18 08:00", "6RV21", None),
        ("10-18 08:00", "O6RV21", "6RV21"),
    ]
