"""Holds each test to the size that it declares.

This is the whole public API. Each name is imported when it is first used.

PYTEST_DONT_REWRITE, because a guarded child process that runs pytest has imported this already.
"""

from typing import TYPE_CHECKING

from pytest_hermetic._loading import lazy_exports, unrewritten

with unrewritten():
    from pytest_hermetic._model.version import VERSION

if TYPE_CHECKING:
    from pytest_hermetic._action import Action, Origin
    from pytest_hermetic._children.interception import around_imports, intercept
    from pytest_hermetic._guard.blocker import Blocker
    from pytest_hermetic._guard.fake import Attempt, FakeBlocker
    from pytest_hermetic._model.files import write_atomically
    from pytest_hermetic._model.secrets import mask_secrets
    from pytest_hermetic._model.sizes import BlockerState, EnforcementMode, TestSize
    from pytest_hermetic._model.text import printable
    from pytest_hermetic._model.timing import FakeTimer, TestTimer, WallTimer
    from pytest_hermetic._probe.programs import ProgramStart, program_probes
    from pytest_hermetic._probe.rows import AuditProbe, CallProbe, LibraryProbes, ResultProbe
    from pytest_hermetic._pytest.sizes.bases import LargeTest, MediumTest, SmallTest, XLargeTest
    from pytest_hermetic._pytest.start.flags import is_main_program
    from pytest_hermetic._pytest.start.run import folder_of_setting, read_settings
    from pytest_hermetic._rule.errors import HermeticityViolationError
    from pytest_hermetic._rule.leaks import LeakCheck
    from pytest_hermetic._rule.rule import Exemption
    from pytest_hermetic._rule.size_errors import TimingViolationError
    from pytest_hermetic._settings.options import Option
else:
    __getattr__ = lazy_exports(
        __name__,
        {
            "_action": "Action Origin",
            "_children.interception": "around_imports intercept",
            "_guard.blocker": "Blocker",
            "_guard.fake": "Attempt FakeBlocker",
            "_model.files": "write_atomically",
            "_model.secrets": "mask_secrets",
            "_model.sizes": "BlockerState EnforcementMode TestSize",
            "_model.text": "printable",
            "_model.timing": "FakeTimer TestTimer WallTimer",
            "_probe.programs": "ProgramStart program_probes",
            "_probe.rows": "AuditProbe CallProbe LibraryProbes ResultProbe",
            "_pytest.sizes.bases": "LargeTest MediumTest SmallTest XLargeTest",
            "_pytest.start.flags": "is_main_program",
            "_pytest.start.run": "folder_of_setting read_settings",
            "_rule.errors": "HermeticityViolationError",
            "_rule.leaks": "LeakCheck",
            "_rule.rule": "Exemption",
            "_rule.size_errors": "TimingViolationError",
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
    "LibraryProbes",
    "MediumTest",
    "Option",
    "Origin",
    "ProgramStart",
    "ResultProbe",
    "SmallTest",
    "TestSize",
    "TestTimer",
    "TimingViolationError",
    "WallTimer",
    "XLargeTest",
    "around_imports",
    "folder_of_setting",
    "intercept",
    "is_main_program",
    "lazy_exports",
    "mask_secrets",
    "printable",
    "program_probes",
    "read_settings",
    "write_atomically",
]
