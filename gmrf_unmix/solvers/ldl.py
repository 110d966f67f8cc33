"""The d×d systems of every Sylvester solve, by LDLᵀ factors, for 16 systems at once.

All arguments are arrays of Lanes. Inner loops are dot products, because stores cost more than loads.
"""

from gmrf_unmix.model.arrays import Array
from gmrf_unmix.native.kernel import inlined


@inlined
def factor(matrix: Array, diagonal: Array, factors: Array) -> None:
    """Factor the lower triangle of matrix + diag(diagonal). L goes below the diagonal, and 1/D on it."""
    count = len(diagonal)
    for j in range(count):
        pivot = matrix[j, j] + diagonal[j]
        for k in range(j):
            entry = factors[j, k]  # so far without its 1/D
            factors[j, k] = scaled = entry * factors[k, k]
            pivot -= scaled * entry
        factors[j, j] = 1 / pivot
        # Two rows at a time share their loads, and do not wait for each other.
        for i in range(j + 1, count - 1, 2):
            first, second = matrix[i, j], matrix[i + 1, j]
            for k in range(j):
                first, second = first - factors[i, k] * factors[j, k], second - factors[i + 1, k] * factors[j, k]
            factors[i, j], factors[i + 1, j] = first, second
        if (count - j) % 2 == 0:
            last = matrix[count - 1, j]
            for k in range(j):
                last -= factors[count - 1, k] * factors[j, k]
            factors[count - 1, j] = last


@inlined
def solve_pair(factors: Array, rights: Array, firsts: Array, seconds: Array) -> None:
    """`solve` for the two parts of a complex vector, which share their loads."""
    count = len(factors)
    for i in range(count):
        first, second = rights[0, i], rights[1, i]
        for j in range(i):
            first, second = first - factors[i, j] * firsts[j], second - factors[i, j] * seconds[j]
        firsts[i], seconds[i] = first, second
    for i in range(count - 1, -1, -1):
        first, second = firsts[i] * factors[i, i], seconds[i] * factors[i, i]
        for j in range(i + 1, count):
            first, second = first - factors[j, i] * firsts[j], second - factors[j, i] * seconds[j]
        firsts[i], seconds[i] = first, second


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
