#!/usr/bin/python3
"""Splits the video of a still camera into its background and whatever moves across it."""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np


def draw(videos: dict[str, np.ndarray], credit: str, path: Path) -> None:
    """Two frames of each video, whose axes are height, width and time."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(2.4 * len(videos), 4.0), dpi=80, layout="constrained")
    for column, (title, video) in zip(figure.subplots(2, len(videos)).T, videos.items(), strict=True):
        column[0].set_title(title, fontsize=10)
        for axes, share in zip(column, (0.25, 0.75), strict=True):
            axes.imshow(video[:, :, int(share * video.shape[2])], cmap="gray", vmin=0, vmax=255)
            axes.set_axis_off()
    figure.supxlabel(credit, fontsize=8)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to `lowrank solve`.")
    parser.add_argument("video", type=Path, help=".npy of grey levels, pixels x frames")
    parser.add_argument("--height", type=int, required=True, help="of a frame, which is flattened by rows")
    parser.add_argument("--program", default="lowrank")
    parser.add_argument("--picture", type=Path, help="where to draw the result; needs matplotlib")
    parser.add_argument("--credit", default="", help="a line to print under the picture")
    args, flags = parser.parse_known_args()

    with tempfile.TemporaryDirectory() as scratch:
        low_rank, sparse = Path(scratch) / "factors.npz", Path(scratch) / "outliers.npz"
        flags += ["--loss", "robust", "--out", str(low_rank), "--outliers", str(sparse)]
        subprocess.run([args.program, "solve", args.video, *flags], check=True)
        with np.load(low_rank) as factors, np.load(sparse) as outliers:
            background = factors["U"] * factors["s"] @ factors["V"].T
            foreground = np.zeros_like(background)
            foreground[outliers["row"], outliers["col"]] = outliers["excess"]
            print(f"Background of rank {len(factors['s'])}; {np.mean(foreground != 0):.1%} outliers.")

    if args.picture:
        videos = {"Frame": np.load(args.video), "Low-rank part": background, "Outliers": 2 * abs(foreground)}
        shape = (args.height, -1, background.shape[1])
        draw({title: video.reshape(shape) for title, video in videos.items()}, args.credit, args.picture)


if __name__ == "__main__":
    main()
