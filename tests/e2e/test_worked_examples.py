"""The worked examples of the guide, at small sizes."""

import subprocess
import sys

import numpy as np
from processes import DEADLINE, ROOT


def run_example(script, program, *words):
    command = [sys.executable, "-B", ROOT / "examples" / script, "--program", program.path, *map(str, words)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=DEADLINE).stdout


def test_the_image_is_retrieved_to_the_photon_noise(program):
    output = run_example("phase/retrieve.py", program, "--size", 23, 30)
    assert float(output.split()[-1]) < 0.03


def test_a_moving_square_is_lifted_off_its_background(program, tmp_path):
    rng = np.random.default_rng(0)
    video = rng.uniform(50, 150, (20, 20, 1)) * np.linspace(0.8, 1.2, 120)
    for frame in range(120):
        top, left = rng.integers(0, 17, 2)
        video[top : top + 4, left : left + 4, frame] = 255
    np.save(tmp_path / "video.npy", video.reshape(400, 120).round().astype(np.uint8))
    output = run_example("video/separate.py", program, tmp_path / "video.npy", "--height", 20)
    assert output.splitlines()[-1] == "Background of rank 1; 4.0% outliers."
