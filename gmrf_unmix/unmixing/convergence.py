"""How the solver fared over all tiles."""

from dataclasses import dataclass, field
from itertools import zip_longest


@dataclass
class Convergence:
    """`residuals` holds the worst tile's after each iteration."""

    residuals: list[float] = field(default_factory=list)
    converged: bool = True

    def add(self, residuals: tuple[float, ...], converged: bool) -> None:
        self.residuals = [max(pair) for pair in zip_longest(self.residuals, residuals, fillvalue=0.0)]
        self.converged &= converged

    def warnings(self) -> list[str]:
        if self.converged:
            return []
        return [
            f"The solver did not converge in {len(self.residuals)} iterations (residual {self.residuals[-1]:.1e}). "
            "Run again with a higher --max-iter."
        ]
