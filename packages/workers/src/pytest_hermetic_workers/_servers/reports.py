"""Keeping a server's password out of pytest's reports."""

import re
from collections.abc import Generator, Iterable
from typing import Any

import pytest

from pytest_hermetic import mask_secrets

_PLUGIN = "hermetic-workers-secrets"
# A shorter password, or one such as "postgres", is masked only where it stands as a password.
_TELLING = re.compile(r"(?![a-z_]+$).{6,}")


class ReportMasker:
    """Masks failure reports, where the URL also shows as a plain string: in a driver's frames."""

    def __init__(self) -> None:
        self._secrets: set[str] = set()

    @classmethod
    def add(cls, config: pytest.Config, secrets: Iterable[str]) -> None:
        if secrets := set(filter(None, secrets)):
            if (masker := config.pluginmanager.get_plugin(_PLUGIN)) is None:
                config.pluginmanager.register(masker := cls(), _PLUGIN)
            masker._secrets |= secrets

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self) -> Generator[None, Any, Any]:
        return self._masked_report((yield))

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_make_collect_report(self) -> Generator[None, Any, Any]:
        return self._masked_report((yield))

    def _masked_report(self, report: Any) -> Any:
        report.longrepr = self._masked(report.longrepr)
        report.sections = self._masked(report.sections)
        return report

    def _masked(self, value: Any) -> Any:
        if isinstance(value, str):
            return "\n".join(map(self._masked_line, value.split("\n")))
        if type(value) in (list, tuple):
            return type(value)(map(self._masked, value))
        if type(value).__module__.startswith("_pytest.") and hasattr(value, "toterminal"):
            vars(value).update({name: self._masked(v) for name, v in vars(value).items()})
        return value

    def _masked_line(self, line: str) -> str:
        for each in self._secrets:
            if each in line:
                line = mask_secrets(line, [each] if _TELLING.match(each) else [])
            if "..." in line:  # pytest cuts the middle out of a long value
                line = _without_ends(each, line)
        return line


def _without_ends(password: str, line: str) -> str:
    line = re.sub(
        r"(?<=[:=])([^\s:=]+?)(?=\.\.\.)", lambda m: _if(password.startswith(m[1]), m), line
    )
    return re.sub(r"(?<=\.\.\.)([^\s@]+)(?=@)", lambda m: _if(password.endswith(m[1]), m), line)


def _if(is_secret: bool, match: re.Match[str]) -> str:
    return "***" if is_secret else match[0]
