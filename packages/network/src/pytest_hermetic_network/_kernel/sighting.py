"""Traffic that only the kernel has seen has no line of Python, so its report names a program."""

from pytest_hermetic_network._traffic import Endpoint, Traffic

NATIVE_THREAD = "the native thread"
_TELEMETRY = (
    "A library's native thread is charged to whichever test is running. If it sends telemetry, "
    "turn that off for tests, and do not resize them."
)


class Sighting(Traffic):
    is_known_to_the_kernel = True
    remedies = ("Point it at a server on this machine, or replace the call with a fake.",)

    def __init__(self, verb: str, host: str, port: int, where: str) -> None:
        """`where` is, for example, "the program chromium"."""
        super().__init__(verb, [Endpoint(host, port)])
        self._where = where
        if where.startswith(NATIVE_THREAD):
            self.project_advice = _TELEMETRY

    def __str__(self) -> str:
        return f"{super().__str__()}, in {self._where}"
