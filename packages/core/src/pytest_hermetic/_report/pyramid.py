"""The test pyramid: the share of each size in a suite, against its target.

A suite should be mostly small tests, with few large ones. Here xlarge tests count as large.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

_TIERS = {"small": "small", "medium": "medium", "large": "large", "xlarge": "large"}
_TOLERANCES = {"small": 5.0, "medium": 5.0, "large": 3.0}
_BAR = 30


class Pyramid:
    def __init__(self, sizes: Iterable[str | None], target: Mapping[str, Any]) -> None:
        self._tolerance = target["tolerance"]
        self.targets: dict[str, float] = {tier: target[tier] for tier in _TOLERANCES}
        counts = Counter(_TIERS.get(size or "", "unsized") for size in sizes)
        self.counts = {tier: counts[tier] for tier in (*_TOLERANCES, "unsized")}
        self.total = counts.total()
        self.shares = {tier: 100 * n / max(self.total, 1) for tier, n in self.counts.items()}

    def misses(self) -> list[str]:
        """Say how the suite is too top-heavy. More small tests than the target is no miss."""
        if not self.total:
            return []
        misses = []
        for tier, target in self.targets.items():
            slack = _TOLERANCES[tier] if self._tolerance is None else self._tolerance
            share = round(self.shares[tier], 9)
            if tier == "small" and share < target - slack:
                misses.append(f"small is {share:.1f}%, and must be at least {target - slack:g}%")
            elif tier != "small" and share > target + slack:
                misses.append(f"{tier} is {share:.1f}%, and must be at most {target + slack:g}%")
        return misses

    def chart(self, has_targets: bool) -> Iterator[str]:
        targets = self.targets if has_targets else {}
        digits = len(f"{self.total:,}")
        for tier, count in self.counts.items():
            share = self.shares[tier]
            bar = "#" * max(round(share * _BAR / 100), min(count, 1))
            target = f"  target {targets[tier]:g}%" if tier in targets else ""
            yield f"  {tier:<8}{bar:.<{_BAR}} {count:>{digits},} {share:5.1f}%{target}"
