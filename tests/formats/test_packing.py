import tracemalloc

import numpy as np

from wearline.formats.packing import pack, unpack


def test_packing_a_large_array_keeps_no_memory():
    values = np.random.default_rng(0).normal(size=(2**15, 32))
    tracemalloc.start()
    try:
        assert (unpack(pack({"values": values}))["values"] == values).all()
        assert tracemalloc.get_traced_memory()[0] < values.nbytes / 16
    finally:
        tracemalloc.stop()
