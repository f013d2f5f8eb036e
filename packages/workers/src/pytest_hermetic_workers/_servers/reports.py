"""Masks a server's password in pytest's reports, which show the arguments of a driver's frames."""

import re
from collections.abc import Generator, Iterable
from typing import Any

import pytest

from pytest_hermetic import mask_secrets

_PLUGIN = "hermetic-workers-secrets"
# A shorter password, or one such as "postgres", is masked only where it stands as a password.
_TELLING = re.compile(r"(?![a-z_]+$).{6,}")
_BEFORE_A_CUT = r"(?<=[:=])[^\s:=]+?(?=\.\.\.)"
_AFTER_A_CUT = r"(?<=\.\.\.)[^\s@]+(?=@)"


class ReportMasker:
    def __init__(self) -> None:
        self._secrets: set[str] = set()

    @classmethod
    def add(cls, config: pytest.Config, secrets: Iterable[str]) -> None:
        for secret in filter(None, secrets):
            if not config.pluginmanager.has_plugin(_PLUGIN):
                config.pluginmanager.register(cls(), _PLUGIN)
            masker: Any = config.pluginmanager.get_plugin(_PLUGIN)
            masker._secrets.add(secret)

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self) -> Generator[None, Any, Any]:
        report = yield
        report.longrepr = self._masked(report.longrepr)
        report.sections = self._masked(report.sections)
        return report

    pytest_make_collect_report = pytest_runtest_makereport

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
    """Mask the password's start before a "...", and its end after one."""
    line = re.sub(_BEFORE_A_CUT, lambda m: "***" if password.startswith(m[0]) else m[0], line)
    return re.sub(_AFTER_A_CUT, lambda m: "***" if password.endswith(m[0]) else m[0], line)
