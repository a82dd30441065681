import pytest

from workbench.queries import StoredModel
from workbench.store import open_store


@pytest.fixture
def store(store_address):
    with open_store(store_address) as opened:
        yield opened


@pytest.fixture
def save(store):
    """Store a graph, on each back end in turn."""
    return lambda graph: StoredModel(store, store.save(graph))
