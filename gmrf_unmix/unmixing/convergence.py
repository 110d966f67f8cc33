"""How the solver fared over all tiles."""

from dataclasses import dataclass, field
from itertools import zip_longest

from gmrf_unmix.model.finding import Finding, warning
from gmrf_unmix.unmixing.solve import TileResult


@dataclass
class Convergence:
    """`residuals` holds the worst tile's after each iteration."""

    residuals: list[float] = field(default_factory=list)
    converged: bool = True
    _findings: set[Finding] = field(default_factory=set)

    def add(self, result: TileResult) -> None:
        self.residuals = [max(pair) for pair in zip_longest(self.residuals, result.residuals, fillvalue=0.0)]
        self.converged &= result.converged
        self._findings.update(result.findings)

    def findings(self) -> list[Finding]:
        if self.converged:
            return sorted(self._findings)
        unfinished = warning(
            "not-converged",
            f"The solver did not converge in {len(self.residuals)} iterations (residual {self.residuals[-1]:.1e}). "
            "Run again with a higher --max-iter.",
        )
        return [*sorted(self._findings), unfinished]
