"""A regression's data, packed for its two products, a few rows at a time."""

import numpy as np

from plmc_numba._simd.compiler import inline
from plmc_numba._simd.linking import Array, aligned_copy, view
from plmc_numba._simd.product import pack_panels

# Margins are formed for this many chains and data rows at a time, to stay in cache. The chains
# fill one vector of float32.
BATCH = 16
CHUNK = 256


def packed(rows: Array) -> tuple[Array, Array]:
    """For the margins, and for the sum over rows. Rows of zeros fill the last chunk."""
    chunks = np.pad(rows, ((0, -len(rows) % CHUNK), (0, 0))).reshape(-1, CHUNK, rows.shape[1])
    by_feature = aligned_copy(np.stack([pack_panels(chunk.T) for chunk in chunks]))
    by_row = aligned_copy(np.stack([pack_panels(chunk) for chunk in chunks]))
    return by_feature, by_row


@inline
def part(chunks: Array, index: int) -> Array:
    return view(chunks, index * (chunks.strides[0] // chunks.itemsize), chunks.shape[1:])
