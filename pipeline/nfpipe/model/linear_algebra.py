"""Least squares on stacks of vectors. Vectors are rows, so their elements are on the last axis."""

import numpy as np


def squared_norm(vectors: np.ndarray) -> np.ndarray:
    """Along the last axis."""
    return np.vecdot(vectors, vectors).real


def pseudo_inverse(vectors: np.ndarray) -> np.ndarray:
    """pinv(A) `(..., vector, element)`, where the columns of A are `(..., vector, element)`.

    A slight ridge keeps this finite when two vectors coincide.
    """
    conjugate = vectors.conj()
    gram = conjugate @ vectors.mT
    diagonal = np.einsum("...ii->...i", gram)
    diagonal += 1e-11 * diagonal + 1e-30
    return np.linalg.inv(gram) @ conjugate


def project_out(targets: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The part of `(..., target, element)` outside the span of `(..., vector, element)`."""
    return targets - (targets @ pseudo_inverse(vectors).mT) @ vectors
