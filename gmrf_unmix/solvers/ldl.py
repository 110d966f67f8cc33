"""The d×d systems of every Sylvester solve, by LDLᵀ factors, for 16 systems at once.

All arguments are arrays of Lanes. Inner loops are dot products, because stores cost more than loads.
"""

from gmrf_unmix.model.arrays import Array
from gmrf_unmix.native.kernel import inlined


@inlined
def factor(matrix: Array, diagonal: Array, factors: Array) -> None:
    """Factor the lower triangle of matrix + diag(diagonal). L goes below the diagonal, and 1/D on it."""
    for i in range(len(diagonal)):
        pivot = matrix[i, i] + diagonal[i]
        for j in range(i):
            entry = matrix[i, j]
            for k in range(j):
                entry -= factors[k, i] * factors[j, k]
            factors[j, i] = entry  # the upper triangle keeps D Lᵀ for the rest of this row
            factors[i, j] = scaled = entry * factors[j, j]
            pivot -= scaled * entry
        factors[i, i] = 1 / pivot


@inlined
def solve(factors: Array, right: Array, solution: Array) -> None:
    """solution ← (L D Lᵀ)⁻¹ right. The two may be the same array."""
    count = len(factors)
    for i in range(count):
        value = right[i]
        for j in range(i):
            value -= factors[i, j] * solution[j]
        solution[i] = value
    for i in range(count - 1, -1, -1):
        value = solution[i] * factors[i, i]
        for j in range(i + 1, count):
            value -= factors[j, i] * solution[j]
        solution[i] = value


@inlined
def inverse_diagonal(factors: Array, diagonal: Array) -> None:
    """diagonal ← diag((L D Lᵀ)⁻¹). Leaves L⁻ᵀ in the upper triangle of `factors`."""
    count = len(factors)
    for j in range(count):
        total = factors[j, j]
        for i in range(j + 1, count):
            entry = -factors[i, j]
            for k in range(j + 1, i):
                entry -= factors[i, k] * factors[j, k]
            factors[j, i] = entry
            total += entry * entry * factors[i, i]
        diagonal[j] = total


@inlined
def invert(factors: Array, inverse: Array) -> None:
    """inverse ← (L D Lᵀ)⁻¹, by Takahashi's recurrence."""
    count = len(factors)
    for i in range(count - 1, -1, -1):
        total = factors[i, i]
        for j in range(i + 1, count):
            entry = -factors[i + 1, i] * inverse[j, i + 1]
            for k in range(i + 2, count):
                entry -= factors[k, i] * inverse[j, k]
            inverse[i, j] = inverse[j, i] = entry
            total -= factors[j, i] * entry
        inverse[i, i] = total
