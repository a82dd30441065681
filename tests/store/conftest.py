import pytest

from workbench.store import open_store


@pytest.fixture
def store(store_address):
    with open_store(store_address) as opened:
        yield opened
