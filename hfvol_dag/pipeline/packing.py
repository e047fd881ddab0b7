"""Covariance matrices and blocks as rows of `packed_covariance`."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from hfvol_dag.arrays import Floats
from hfvol_dag.columns import lists, lower_triangle
from hfvol_dag.pipeline.rows import on_day
from hfvol_dag.pipeline.step import Tables


def matrix_row(
    day: np.datetime64, estimator: str, symbols: Sequence[str], matrix: Floats, factors: Sequence[str] | None = None
) -> Tables:
    """A symmetric matrix, or with `factors` a block of shape (factors, symbols)."""
    names = pa.list_(pa.string())
    row = {
        "estimator": [estimator],
        "symbols": pa.array([list(symbols)], names),
        "factors": pa.array([None if factors is None else list(factors)], names),
        "packed": lists([lower_triangle(matrix) if factors is None else matrix.ravel()]),
        "positive_semidefinite": pa.array([_is_semidefinite(matrix) if factors is None else None], pa.bool_()),
    }
    return {"packed_covariance": on_day(day, pa.table(row))}


def _is_semidefinite(matrix: Floats) -> bool:
    """Up to rounding. A Cholesky factorisation costs a tenth of the eigenvalues."""
    try:
        np.linalg.cholesky(matrix + (1e-10 * abs(np.trace(matrix)) + 1e-300) * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        return False
    return bool(np.isfinite(matrix).all())
