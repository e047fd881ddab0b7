"""Dictionary codes for short texts, such as tickers and venues."""

import numpy as np

from hfvol_dag.arrays import Bools, Ints
from hfvol_dag.compute.jit import kernel

_LONGEST = 7  # bytes, so that a text and its length fit in one word
_SLOT_BITS = 15
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, which spreads similar words apart


@kernel
def number_texts(offsets: np.ndarray, data: np.ndarray, codes: np.ndarray) -> Ints:
    """Fill `codes` with each text's number, in order of appearance, and return the first row of each number.

    Text i is the bytes `data[offsets[i]:offsets[i + 1]]`. If the texts are too long or too many, no row is returned.
    """
    slots = 1 << _SLOT_BITS
    words, numbers = np.zeros(slots, np.uint64), np.empty(slots, np.int32)
    first_rows, count = np.empty(slots // 2, np.int64), 0
    for row in range(len(codes)):
        start, stop = np.uint32(offsets[row]), np.uint32(offsets[row + 1])
        if stop - start > _LONGEST:
            return first_rows[:0]
        word = np.uint64(1)  # this leading byte marks the length, and keeps every word from zero
        for position in range(start, stop):
            word = word << np.uint64(8) | np.uint64(data[np.uint32(position)])
        slot = word * _MULTIPLIER >> np.uint64(64 - _SLOT_BITS)
        while words[slot] != word:
            if words[slot]:
                slot = (slot + np.uint64(1)) & np.uint64(slots - 1)
            elif count == len(first_rows):
                return first_rows[:0]
            else:
                words[slot], numbers[slot], first_rows[count] = word, count, row
                count += 1
        codes[row] = numbers[slot]
    return first_rows[:count]


@kernel
def renumber(codes: np.ndarray, numbers: np.ndarray, renumbered: np.ndarray, used: Bools) -> None:
    """Set `renumbered` to `numbers[codes]`, and mark those numbers in `used`."""
    for row in range(len(codes)):
        renumbered[row] = number = numbers[np.uint32(codes[row])]
        used[np.uint32(number)] = True
