"""Matrix products whose digits do not depend on how many scenes are in the batch."""

import numpy as np

_BLOCK_ROWS = 8
# A larger matrix never gets the kernels for small ones, and is too dear to repack for each block.
_SMALL_MATRIX = 4000


def row_products(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`rows (..., n) @ matrix (n, m)`, in whole blocks of one fixed size.

    BLAS picks its kernel, and so its rounding, by the shape of the whole product.
    """
    flat = rows.reshape(-1, rows.shape[-1])
    padded = np.zeros((len(flat) + -len(flat) % _BLOCK_ROWS, flat.shape[1]), flat.dtype)
    padded[: len(flat)] = flat
    blocks = padded.reshape(-1, _BLOCK_ROWS, flat.shape[1])
    product = (blocks if matrix.size < _SMALL_MATRIX else padded) @ matrix
    return product.reshape(-1, matrix.shape[1])[: len(flat)].reshape(
        *rows.shape[:-1], matrix.shape[1]
    )
