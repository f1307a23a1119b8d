"""The rows' sums while a design is annealed, and what a move does to the penalty on them."""

from typing import NamedTuple

import numpy as np

from cvxlift.decomposition.compiling import subroutine
from echelon.lagrangian.fine.row_table import RowTable, excess
from echelon_support.arrays import Flags, Floats, Indices


class Ledger(NamedTuple):
    """A row's penalty is `steepness` times its excess, plus `tilt` times its sum."""

    rows: RowTable
    sums: Floats
    steepness: Floats
    tilt: Floats
    pending: Floats  # what the move under study adds to each sum
    touched: Indices  # its length, then the rows that the move touches
    is_touched: Flags


def ledger_for(rows: RowTable, sums: Floats) -> Ledger:
    (tilt, pending), touched = np.zeros((2, len(sums))), np.zeros(1 + len(sums), np.int64)
    return Ledger(rows, sums, np.ones(len(sums)), tilt, pending, touched, np.zeros(len(sums), bool))


@subroutine
def note(ledger: Ledger, column: int, amount: float) -> None:
    """The move adds this amount to a column."""
    rows, touched = ledger.rows, ledger.touched
    for entry in range(rows.start[column], rows.start[column + 1]):
        row = rows.row[entry]
        if not ledger.is_touched[row]:
            touched[0] += 1
            touched[touched[0]], ledger.is_touched[row] = row, True
        ledger.pending[row] += rows.weight[entry] * amount


@subroutine
def penalty_change(ledger: Ledger, allowance: float) -> float:
    """Of the move that was noted. The sums take the move if this is under `allowance`."""
    rows, sums, pending, change = ledger.rows, ledger.sums, ledger.pending, 0.0
    for place in range(ledger.touched[0]):
        row = ledger.touched[place + 1]
        worse = excess(rows, row, sums[row] + pending[row]) - excess(rows, row, sums[row])
        change += ledger.steepness[row] * worse + ledger.tilt[row] * pending[row]
    for place in range(ledger.touched[0]):
        row = ledger.touched[place + 1]
        sums[row] += pending[row] * (change < allowance)
        pending[row], ledger.is_touched[row] = 0.0, False
    ledger.touched[0] = 0
    return change


@subroutine
def total_excess(ledger: Ledger) -> float:
    total = 0.0
    for row in range(len(ledger.sums)):
        total += excess(ledger.rows, row, ledger.sums[row])
    return total
