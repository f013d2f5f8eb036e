import threading

import pytest
from hermetic_threads import ThreadBlocker

from pytest_hermetic.testing import BlockerConformance


def run_a_thread(name):
    ran = threading.Event()
    thread = threading.Thread(target=ran.set, name=name)
    thread.start()
    thread.join()
    return ran.is_set()


class TestThreadBlocker(BlockerConformance):
    blocker = ThreadBlocker

    def violate(self):
        run_a_thread("worker")


@pytest.mark.small
def test_a_listed_name_is_allowed():
    assert run_a_thread("metrics-1")
