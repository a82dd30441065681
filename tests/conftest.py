import gc
import os
import signal
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent

pytest_plugins = ["tests.stores", "tests.schedule"]

# Tests run side by side, so a thread pool in each would only fight for the cores.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")

# A shell starts background jobs with Ctrl-C ignored, which the processes under test would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)

# No test may write into the store that the developer works with.
os.environ.pop("WORKBENCH_STORE", None)


def pytest_collection_finish():
    # Or the collector walks every library and test, again and again.
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def shared_data():
    """Public network files that are kept beside the checkout, not in it."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the public network files are not in {folder}")
    return folder
