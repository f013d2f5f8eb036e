import functools
import json
from pathlib import Path


@functools.cache
def price_list() -> dict[str, int]:
    return json.loads(Path("prices.json").read_text())


def total(tickets: list[str]) -> int:
    return sum(price_list()[ticket] for ticket in tickets)
