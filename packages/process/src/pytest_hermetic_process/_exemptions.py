"""The programs that are never charged to a test.

Each row names code that picks its own command, or whose command has been judged already. So a test
cannot run a program through it.
"""

from pytest_hermetic import Exemption

EXEMPTIONS = (
    Exemption(
        "Python or a library describes the machine",
        ("platform", "uuid", "_osx_support", "_aix_support", "distro", "packaging._musllinux"),
    ),
    Exemption(
        "a library counts and describes the CPUs",
        (
            "cpuinfo",
            "joblib.externals.loky.backend.context:_count_physical_cores",
            "loky.backend.context:_count_physical_cores",
            "numexpr.utils:detect_number_of_cores",
        ),
    ),
    Exemption(
        "Popen's own audit event has shown this start already", ("subprocess:Popen._posix_spawn",)
    ),
    Exemption("ctypes finds a shared library", ("ctypes.util",)),
    Exemption(
        "the resource tracker starts once, for the first lock, even a thread pool's",
        (
            "multiprocessing.resource_tracker",
            "multiprocess.resource_tracker",
            "billiard.semaphore_tracker",
            "joblib.externals.loky.backend.resource_tracker",
            "loky.backend.resource_tracker",
        ),
    ),
    Exemption(
        "an SDK looks for the default of one of its own settings",
        ("google.auth._cloud_sdk:get_project_id", "sentry_sdk.utils:get_git_revision"),
    ),
)
