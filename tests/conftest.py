import logging
import signal

import pytest
from hypothesis import settings

import relfw
from bench import Bench
from relfw.registry.plugins import the_registry
from relfw.views import progress

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")
# A shell's background job ignores Ctrl-C, and so would the processes that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def _no_progress(monkeypatch):
    """What a command prints must not depend on how busy the machine is."""
    monkeypatch.setattr(progress, "FIRST_AFTER", 3600)


@pytest.fixture(autouse=True)
def _usual_logging():
    """The command line sets the level, which must not reach the next test."""
    yield
    logging.getLogger("relfw").setLevel(logging.NOTSET)


@pytest.fixture
def install():
    """Registers plugins for one test."""
    the_registry.cache_clear()
    yield relfw.register
    the_registry.cache_clear()


@pytest.fixture
def bench(tmp_path):
    """A folder with a stand-in solver; its name is as awkward as users' are."""
    return Bench(tmp_path / "mon étude $1")
