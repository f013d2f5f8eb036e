"""Settings for property tests: the same examples on every run, and few enough to be quick."""

from hypothesis import HealthCheck, settings

quick = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.too_slow],
)
