from pathlib import Path


def text(cents: int) -> str:
    return f"Paid: {cents / 100:.2f}"


def save(cents: int, path: Path) -> None:
    path.write_text(text(cents))
