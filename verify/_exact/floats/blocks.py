"""Work on long arrays a block at a time, in threads."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from derive._core import Floats, Shared

BLOCK = 4096
_thread_pools = cache(ThreadpoolController)
_ONE_BLAS_THREAD = Shared(lambda: _thread_pools().select(user_api="blas").limit(limits=1))


def part_of(array: Floats, shape: tuple[int, ...], block: slice) -> Floats:
    """A block of an array, as if broadcast and flattened, without doing either to all of it."""
    if array.size == 1:
        return np.full(block.stop - block.start, array.flat[0])
    if array.shape == shape and array.flags.c_contiguous:
        return array.reshape(-1)[block]
    return np.broadcast_to(array, shape).flat[block]


def in_blocks(work: Callable[[slice], None], count: int) -> None:
    """Run ``work`` on each block, in threads: numpy releases the interpreter's lock."""
    blocks = [slice(start, min(start + BLOCK, count)) for start in range(0, count, BLOCK)]
    if len(blocks) == 1:
        work(blocks[0])
    elif blocks:
        # BLAS would start threads of its own for these small products, and they would fight.
        with _ONE_BLAS_THREAD, ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
            list(pool.map(work, blocks))
