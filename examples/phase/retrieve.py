#!/usr/bin/python3
"""Recovers a complex image from the intensities of its coded diffraction patterns, under photon noise."""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np


def specimen(height: int, width: int) -> np.ndarray:
    """A spoked target that absorbs light, over three transparent drops that only delay it."""
    y, x = (np.mgrid[:height, :width] - np.array([height, width])[:, None, None] / 2) / height
    spokes = (np.sin(18 * np.arctan2(y, x)) > 0) & (np.hypot(y, x) < 0.42)
    drops = [(-0.2, -0.4, 0.2), (0.25, 0.05, 0.16), (-0.1, 0.38, 0.24)]
    delay = sum(np.sqrt(np.maximum(1 - ((y - a) ** 2 + (x - b) ** 2) / r**2, 0)) for a, b, r in drops)
    return np.where(spokes, 0.35, 1.0) * np.exp(2j * delay)


def draw(panels: list[tuple[str, np.ndarray, str]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(2.6 * len(panels), 2.3), dpi=90, layout="constrained")
    for axes, (title, image, colours) in zip(figure.subplots(1, len(panels)), panels, strict=True):
        axes.imshow(image, cmap=colours)
        axes.set_title(title, fontsize=10)
        axes.set_axis_off()
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", default="lowrank")
    parser.add_argument("--size", type=int, nargs=2, default=(181, 240), metavar=("HEIGHT", "WIDTH"))
    parser.add_argument("--patterns", type=int, default=6)
    parser.add_argument("--photons", type=float, default=1000, help="for each detector pixel, on average")
    parser.add_argument("--picture", type=Path, help="where to draw the result; needs matplotlib")
    args = parser.parse_args()

    rng = np.random.default_rng(0)
    image = specimen(*args.size)
    masks = rng.choice(np.array([1, -1, 1j, -1j]), (args.patterns, *image.shape))
    intensities = np.abs(np.fft.fft2(masks * image)) ** 2
    per_photon = intensities.mean() / args.photons
    y = rng.poisson(intensities / per_photon) * per_photon

    with tempfile.TemporaryDirectory() as scratch:
        problem, result = Path(scratch) / "patterns.npz", Path(scratch) / "factors.npz"
        np.savez(problem, masks=masks, y=y)
        subprocess.run([args.program, "solve", problem, "--out", result], check=True)
        with np.load(result) as factors:
            found = (factors["U"][:, 0] * np.sqrt(factors["s"][0])).reshape(image.shape)

    # Intensities cannot tell the image's overall phase. Only this check against the truth needs it.
    aligned = found * np.exp(1j * np.angle(np.vdot(found, image)))
    print(f"Relative error: {np.linalg.norm(aligned - image) / np.linalg.norm(image):.4f}")
    if args.picture:
        panels = [
            (f"One of {args.patterns} patterns", np.sqrt(y[0]), "gray"),
            ("Recovered amplitude", np.abs(found), "gray"),
            ("Recovered phase", np.angle(found / found.mean()), "viridis"),
        ]
        draw(panels, args.picture)


if __name__ == "__main__":
    main()
