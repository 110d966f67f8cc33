"""What a fit learns."""

from dataclasses import dataclass

from gmrf_unmix.model.gmrf import Gmrf
from gmrf_unmix.model.noise import Noise


@dataclass(frozen=True, eq=False)
class Model:
    """One prior a component, and the noise. Without the noise, it is measured on each stack."""

    components: tuple[Gmrf, ...]
    noise: Noise | None = None
