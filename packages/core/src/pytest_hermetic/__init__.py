"""Holds each test to the size that it declares."""

from typing import TYPE_CHECKING

from pytest_hermetic._model.lazy import lazy_exports
from pytest_hermetic._model.version import VERSION

if TYPE_CHECKING:
    from pytest_hermetic._guard.blocker import Blocker
    from pytest_hermetic._guard.fake import FakeBlocker
    from pytest_hermetic._model.action import Action, Origin
    from pytest_hermetic._model.attempt import Attempt
    from pytest_hermetic._model.errors import HermeticityViolationError
    from pytest_hermetic._model.probes import (
        AuditProbe,
        CallProbe,
        Exemption,
        LeakCheck,
        ResultProbe,
    )
    from pytest_hermetic._model.sizes import BlockerState, EnforcementMode, TestSize
    from pytest_hermetic._model.text import mask_secrets
    from pytest_hermetic._model.timing import FakeTimer, TestTimer, TimingViolationError, WallTimer
    from pytest_hermetic._pytest.bases import LargeTest, MediumTest, SmallTest, XLargeTest
    from pytest_hermetic._pytest.run import read_settings
    from pytest_hermetic._settings.options import Option
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "_guard.blocker": "Blocker",
            "_guard.fake": "FakeBlocker",
            "_model.action": "Action Origin",
            "_model.attempt": "Attempt",
            "_model.errors": "HermeticityViolationError",
            "_model.probes": "AuditProbe CallProbe Exemption LeakCheck ResultProbe",
            "_model.sizes": "BlockerState EnforcementMode TestSize",
            "_model.text": "mask_secrets",
            "_model.timing": "FakeTimer TestTimer TimingViolationError WallTimer",
            "_pytest.bases": "LargeTest MediumTest SmallTest XLargeTest",
            "_pytest.run": "read_settings",
            "_settings.options": "Option",
        },
    )

__version__ = VERSION
__all__ = [
    "Action",
    "Attempt",
    "AuditProbe",
    "Blocker",
    "BlockerState",
    "CallProbe",
    "EnforcementMode",
    "Exemption",
    "FakeBlocker",
    "FakeTimer",
    "HermeticityViolationError",
    "LargeTest",
    "LeakCheck",
    "MediumTest",
    "Option",
    "Origin",
    "ResultProbe",
    "SmallTest",
    "TestSize",
    "TestTimer",
    "TimingViolationError",
    "WallTimer",
    "XLargeTest",
    "lazy_exports",
    "mask_secrets",
    "read_settings",
]
