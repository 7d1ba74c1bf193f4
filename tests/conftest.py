import os
import signal
import threading
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.register_profile(
    "fuzz", settings.get_profile("seeded"), derandomize=False, max_examples=100, phases=["generate"]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of reference data that may not be shipped."""
    folder = os.environ.get("SKQP_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set SKQP_DATA to the folder of reference data")
    return Path(folder)


@pytest.fixture
def interrupt():
    """Press Ctrl-C during a call that would run for minutes; it must end and leave no thread."""

    def run(call, after=0.5):
        before = set(threading.enumerate())
        timer = threading.Timer(after, os.kill, [os.getpid(), signal.SIGINT])
        handler = signal.signal(signal.SIGINT, signal.default_int_handler)
        started = time.monotonic()
        timer.start()
        try:
            with pytest.raises(KeyboardInterrupt):
                call()
        finally:
            timer.cancel()
            timer.join()
            signal.signal(signal.SIGINT, handler)
        # Loose enough for a loaded machine: this catches a loop that never looks for the signal.
        assert time.monotonic() - started < after + 5
        assert set(threading.enumerate()) <= before

    return run
