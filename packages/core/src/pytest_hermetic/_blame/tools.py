"""The test tools whose own work is never charged to a test, whatever the resource.

coverage writes its data, and a debugger reads source, while a test is running. Neither is the
test's doing. Each row below gives the reason, and the modules or functions that it covers.
"""

import functools

_OWN_WORK = {
    "pytest captures output, explains assertions and formats failures": (
        "_pytest._code",
        "_pytest._io",
        "_pytest.assertion",
        "_pytest.capture",
        "_pytest.debugging",
        "_pytest.faulthandler",
        "_pytest.logging",
        "_pytest.nodes",
        "_pytest.reports",
        "_pytest.terminal",
        "_pytest.threadexception",
        "_pytest.unraisableexception",
        "pytest_timeout",
    ),
    "coverage reads source and stores its data": ("coverage", "pytest_cov"),
    "Hypothesis keeps examples and Unicode tables": ("hypothesis", "_hypothesis_pytestplugin"),
    # Not all of blockbuster: its wrappers stand between the test and the test's own I/O.
    "blockbuster finds the functions that it wraps": (
        "blockbuster.blockbuster:BlockBuster",
        "blockbuster.blockbuster:_resolve_module_paths",
    ),
    "pyleak gives threads a moment to end": (
        "pyleak.threads:_ThreadLeakContextManager._wait_for_completion",
    ),
    "a memory profiler measures each test, and stores the result": (
        "pytest_memray",
        "pytest_monitor",
    ),
    "CodSpeed names a benchmark by its place in the repository": ("pytest_codspeed.utils",),
    "a debugger reads source and talks to its user": (
        "bdb",
        "pdb",
        "pdbpp",
        "ipdb",
        "pudb",
        "debugpy",
        "pydevd",
        "_pydev_bundle",
        "_pydevd_bundle",
        "_pydevd_sys_monitoring",
        "pydevd_file_utils",
    ),
}

# These call whatever the test gave them, as in `st.builds(Path.read_text, ...)`.
_ON_THE_TESTS_BEHALF = (
    "hypothesis.strategies",
    "hypothesis.stateful",
    "pytest_memray.plugin:Manager.pytest_pyfunc_call.<locals>.wrapper",
    "pytest_monitor.pytest_monitor:pytest_pyfunc_call.<locals>.wrapped_function",
)

_TOOLS = tuple(name for names in _OWN_WORK.values() for name in names)


def is_a_tools_work(callers: tuple[str, ...]) -> bool:
    """Whether a tool made the call for itself. Of several tools, the innermost decides."""
    for caller in callers:
        if passes_through((caller,), _TOOLS):
            return not passes_through((caller,), _ON_THE_TESTS_BEHALF)
    return False


def passes_through(callers: tuple[str, ...], places: tuple[str, ...]) -> bool:
    """Whether one of the callers is in one of the places.

    A place is a module with its submodules, or `module:` and the start of a qualified name.
    """
    return any(caller.startswith(_prefixes(places)) for caller in callers)


@functools.cache
def _prefixes(places: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(place + end for place in places for end in ([""] if ":" in place else ":."))
