"""Dictionary codes of labels, such as tickers and venues."""

import numpy as np

from hfvol_dag.arrays import Bools
from hfvol_dag.compute.jit import kernel


@kernel
def renumber(codes: np.ndarray, numbers: np.ndarray, renumbered: np.ndarray, used: Bools) -> None:
    """Set `renumbered` to `numbers[codes]`, and mark those numbers in `used`."""
    for row in range(len(codes)):
        renumbered[row] = number = numbers[np.uint32(codes[row])]
        used[np.uint32(number)] = True
