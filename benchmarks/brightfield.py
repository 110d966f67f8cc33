"""How well --absorbance unmixes simulated slides, and how well its straight line describes their noise."""

import numpy as np

from gmrf_unmix import unmix
from gmrf_unmix.simulation import scenes

STAINS = np.array([[0.9, 0.3, 0.1], [1, 0.7, 1], [0.4, 1, 0.2]])
SLIDES = [(2, 0.8, 300), (2, 1.5, 300), (2, 1.5, 3000), (3, 0.8, 300), (3, 1.5, 3000), (3, 2.4, 3000)]


def main() -> None:
    print("| Stains | Densest | Photons through glass | Per pixel | `--noise gaussian` | Default | Glass | Dark |")
    print("|---" * 8 + "|")
    for count, densest, photons in SLIDES:
        stains, truth = STAINS[:, :count], densest * scenes.cells((256, 256), count, 1)
        density = np.tensordot(stains, truth, 1)
        stack = np.random.default_rng(0).poisson(photons * 10**-density)
        results = [
            unmix(stack, stains, absorbance="auto", prior="none", noise="gaussian"),
            unmix(stack, stains, absorbance="auto", noise="gaussian"),
            unmix(stack, stains, absorbance="auto"),
        ]
        errors = [f"{np.sum((each.maps - truth) ** 2) / np.sum(truth**2):.2g}" for each in results]
        noise, stain = results[-1].model.noise, truth.sum(axis=0)
        assert noise is not None
        ratios = noise.variance_at(density.T).T * photons * 10**-density * np.log(10) ** 2
        parts = stain < 0.02 * densest, stain > np.quantile(stain, 0.97)
        cells = [count, densest, photons, *errors, *(f"{np.sqrt(ratios[:, part].mean()):.2f}" for part in parts)]
        print("| " + " | ".join(map(str, cells)) + " |")


if __name__ == "__main__":
    main()
