import numpy as np
import pytest

from tests.store.models import chain
from workbench.model.errors import InputError, StoreError
from workbench.store import open_store
from workbench.store.payloads import CHUNK_BYTES, encode, pack, unpack


def stored(bundle):
    return {key: encode(chunk) for key, chunk in bundle.chunks.items()}


@pytest.mark.parametrize("seed", range(5))
def test_random_arrays_come_back_bit_for_bit(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.choice([0, 1, 100, 5000, 300_000], 4)
    arrays = {
        "bits": rng.integers(2**63, size=sizes[0]).view(np.float64),
        "strided": np.arange(2 * sizes[1], dtype=np.int32)[::2],
        "table": rng.random((2, sizes[2])).T < 0.5,
        "zeros": np.zeros(sizes[3]),
        "scalar": np.array(-0.0),
    }
    header = {"text": "line\nbreak é" * int(sizes[0]), "limit": float("inf")}
    bundle = pack(header, arrays)
    assert max(map(len, bundle.chunks.values())) <= CHUNK_BYTES
    ((read_header, read),) = unpack([bundle.contents], lambda _: stored(bundle))
    assert read_header == header
    for name, array in arrays.items():
        assert (read[name].dtype, read[name].shape) == (array.dtype, array.shape)
        assert read[name].tobytes() == array.tobytes()


def test_every_changed_byte_is_noticed():
    bundle = pack({"a": 1}, {"x": np.random.default_rng(0).random(40)})
    ((key, data),) = stored(bundle).items()
    for place in range(1, len(data)):
        changed = {key: data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]}
        with pytest.raises(StoreError, match="does not match its hash"):
            unpack([bundle.contents], lambda _, changed=changed: changed)


def test_objects_are_never_packed():
    with pytest.raises(InputError, match="cannot be stored"):
        pack({}, {"x": np.array([object()])})


def test_a_damaged_payload_file_is_reported(tmp_path):
    store = open_store(tmp_path)
    store.save(chain())
    (file,) = (tmp_path / "payloads").iterdir()
    file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(StoreError, match=r"damaged.*does not match"):
        store.load("chain")
    file.unlink()
    with pytest.raises(StoreError, match=r"damaged.*missing"):
        store.load("chain")
