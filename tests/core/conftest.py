import pytest

from core.shop import CACHES, TESTS


@pytest.fixture
def shop(project):
    project.write("rate.txt", "2")
    project.write("pricing.py", CACHES["a cache"])
    project.write("test_a.py", TESTS)
    return project
