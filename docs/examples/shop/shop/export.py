import csv
from collections.abc import Mapping
from typing import TextIO


def write_prices(prices: Mapping[str, int], out: TextIO) -> None:
    csv.writer(out, lineterminator="\n").writerows(prices.items())


def save_prices(prices: Mapping[str, int], path: str) -> int:
    with open(path, "w", newline="") as out:
        write_prices(prices, out)
    return len(prices)
