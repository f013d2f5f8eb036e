"""Five tests that each break a rule, and beside each the mended test."""

import io
from collections import Counter
from types import SimpleNamespace

import pytest
from shop import export, labels, payments, rates, stock

pytestmark = pytest.mark.small


def test_convert(rates_url):
    assert rates.convert(1000, "EUR", rates_url) == 900


def test_convert_mended():
    assert rates.convert(1000, "EUR", "rates", fetch=lambda url: b'{"EUR": 0.9}') == 900


def test_export(export_folder):
    assert export.save_prices({"tea": 450}, f"{export_folder}/prices.csv") == 1


def test_export_mended():
    out = io.StringIO()
    export.write_prices({"tea": 450}, out)
    assert out.getvalue() == "tea,450\n"


def test_label():
    assert labels.run_label_tool(42) == "ORDER-000042"


def test_label_mended():
    assert labels.label(42) == "ORDER-000042"


def test_availability():
    shelves = stock.SqliteStock(":memory:")
    assert stock.availability(shelves, "tea") == "sold out"
    shelves.db.close()


def test_availability_mended():
    shelves = SimpleNamespace(count=Counter(coffee=3).__getitem__)
    assert stock.availability(shelves, "tea") == "sold out"


def test_retry():
    assert payments.charge(iter([False, True]).__next__)


def test_retry_mended():
    pauses = []
    assert payments.charge(iter([False, True]).__next__, pause=pauses.append)
    assert pauses == [0.01]
