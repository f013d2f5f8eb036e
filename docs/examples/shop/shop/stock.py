import sqlite3
from typing import Protocol


class Stock(Protocol):
    def count(self, item: str) -> int: ...


class SqliteStock:
    def __init__(self, path: str) -> None:
        self.db = sqlite3.connect(path)
        self.db.execute("create table if not exists stock (item text)")

    def count(self, item: str) -> int:
        return len(self.db.execute("select 1 from stock where item = ?", [item]).fetchall())


def availability(stock: Stock, item: str) -> str:
    return "in stock" if stock.count(item) else "sold out"
