"""Matrix products whose digits do not depend on how many scenes are in the batch."""

import numpy as np

_BLOCK_ROWS = 4


def row_products(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`rows (..., n) @ matrix (n, m)`.

    BLAS rounds a single row, a leftover row and a small real product each in a way of its own. So
    the product is always complex, and its rows fill whole blocks.
    """
    flat = rows.reshape(-1, rows.shape[-1])
    count = len(flat)
    if count % _BLOCK_ROWS or flat.dtype != complex:
        flat = np.concatenate([flat, np.zeros((-count % _BLOCK_ROWS, flat.shape[1]), complex)])
    product = (flat @ matrix)[:count].reshape(*rows.shape[:-1], matrix.shape[1])
    return product if "c" in (rows.dtype.kind, matrix.dtype.kind) else product.real
