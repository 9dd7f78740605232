"""Reading pictures back."""

import io

import numpy as np
from matplotlib.image import imread


def pixels(png):
    """Rows by columns by red, green and blue, from 0 to 255."""
    return np.rint(imread(io.BytesIO(png))[..., :3] * 255).astype(int)


def is_yellow(colours):
    return (colours == (0xF3, 0xDF, 0xAE)).all(axis=-1)
