import json
import urllib.request
from collections.abc import Callable


def download(url: str) -> bytes:
    with urllib.request.urlopen(url, timeout=5) as response:
        body: bytes = response.read()
    return body


def convert(cents: int, currency: str, url: str, fetch: Callable[[str], bytes] = download) -> int:
    rate: float = json.loads(fetch(url))[currency]
    return round(cents * rate)
