"""Matrix products whose digits do not depend on how many scenes are in the batch."""

import numpy as np

_BLOCK_ROWS = 8


def row_products(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`rows (..., n) @ matrix (n, m)`, in blocks of one fixed size.

    BLAS picks its kernel, and so its rounding, by the shape of the whole product.
    """
    flat = rows.reshape(-1, rows.shape[-1])
    padded = np.zeros((len(flat) + -len(flat) % _BLOCK_ROWS, flat.shape[1]), flat.dtype)
    padded[: len(flat)] = flat
    product = padded.reshape(-1, _BLOCK_ROWS, flat.shape[1]) @ matrix
    return product.reshape(len(padded), -1)[: len(flat)].reshape(*rows.shape[:-1], -1)
