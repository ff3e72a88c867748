"""What follows from which variables appear in which equations. SciPy's graphs take too long to import."""

import numpy as np


def matched_rows(appears: np.ndarray) -> np.ndarray:
    """For each column a row of its own in which it appears, or -1; for as many columns as can have one."""
    rows_of = [np.flatnonzero(column).tolist() for column in appears.T]
    row_of, column_of = [-1] * len(rows_of), [-1] * len(appears)
    for column in range(len(rows_of)):
        row, wanted_by = _free_row(column, rows_of, column_of)
        while row >= 0:  # each column on the way takes the row that it wanted, and gives up its own
            taker = wanted_by[row]
            column_of[row], row_of[taker], row = taker, row, row_of[taker]
    return np.array(row_of, int)


def _free_row(first: int, rows_of: list[list[int]], column_of: list[int]) -> tuple[int, dict[int, int]]:
    """The nearest one, or -1, through columns that could move to other rows; and who wanted each row."""
    wanted_by: dict[int, int] = {}
    columns = [first]
    for column in columns:
        for row in (row for row in rows_of[column] if row not in wanted_by):
            wanted_by[row] = column
            if column_of[row] < 0:
                return row, wanted_by
            columns.append(column_of[row])
    return -1, wanted_by


def reachable(links: np.ndarray) -> np.ndarray:
    """Whether a chain of `links`, or none, leads from i to j (Warshall 1962), eight columns to a byte."""
    bits = np.packbits(links | np.eye(len(links), dtype=bool), axis=1, bitorder="little")
    for via in range(len(links)):
        bits[(bits[:, via // 8] >> via % 8) & 1 == 1] |= bits[via]
    return np.unpackbits(bits, axis=1, count=len(links), bitorder="little").astype(bool)
