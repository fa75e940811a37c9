"""HOG, the histogram of oriented gradients, in the 31-channel form of Felzenszwalb et al. (PAMI 2010)."""

import numpy as np
from numpy.typing import NDArray

from uod_ray.arrays import Boxes, Floats, Pixels
from uod_ray.jit import kernel
from uod_ray.regions.classic.patches import SIDE, Packed, cut_patches, pack

_CELL = 8  # pixels
_CELLS = SIDE // _CELL
_KEPT = _CELLS - 2  # the outer ring of cells only normalises its neighbours
_CHANNELS = 31
DIMENSIONS = _KEPT * _KEPT * _CHANNELS

_ORIENTATIONS = 9
_DIRECTIONS = 2 * _ORIENTATIONS
# Unit vectors to four decimals, as whole numbers: products with gradients are exact, and so are ties.
_ANGLES = np.arange(_ORIENTATIONS) * np.pi / _ORIENTATIONS
_COSINES = np.round(1e4 * np.cos(_ANGLES)).astype(np.float32)
_SINES = np.round(1e4 * np.sin(_ANGLES)).astype(np.float32)
_CLIP = np.float32(0.2)
_BATCH = 256  # patches held at a time


def describe_boxes(pixels: Pixels, boxes: Boxes) -> Floats:
    """The (p, 1984) HOG descriptors of an image's boxes, each taken with a margin and resized to a square."""
    if boxes.ndim != 2 or boxes.shape[1] != 4 or (boxes[:, 2:] <= boxes[:, :2]).any():
        raise ValueError("expected (p, 4) boxes with x0 < x1 and y0 < y1")
    image = pack(pixels)
    descriptors = np.empty((len(boxes), DIMENSIONS), np.float32)
    for start in range(0, len(boxes), _BATCH):
        batch = slice(start, start + _BATCH)
        descriptors[batch] = hog(cut_patches(image, boxes[batch])).reshape(-1, DIMENSIONS)
    return descriptors


def hog(patches: Packed) -> Floats:
    """Turn (p, 80, 80) patches into (p, 8, 8, 31) features, by cell row, cell column and channel.

    The channels are 18 directed gradients, 9 undirected ones and the energies under 4 normalisations.
    """
    if patches.shape[1:] != (SIDE, SIDE):
        raise ValueError(f"expected patches of {SIDE} x {SIDE} pixels, not {patches.shape[1:]}")
    features = np.empty((len(patches), _KEPT, _KEPT, _CHANNELS), np.float32)
    magnitudes = np.zeros(SIDE * SIDE, np.float32)
    directions = np.zeros(SIDE * SIDE, np.uint32)
    for patch, out in zip(patches.reshape(-1, SIDE * SIDE), features, strict=True):
        _gradients(patch, magnitudes, directions)
        _normalize(_cell_histograms(magnitudes, directions), out)
    return features


@kernel(inline="always")
def _difference(after: np.uint32, before: np.uint32, channel: int) -> np.float32:
    shift = 8 * channel
    return np.float32(np.int32(after >> shift & 255)) - np.float32(np.int32(before >> shift & 255))


@kernel()
def _gradients(patch: Packed, magnitudes: Floats, directions: NDArray[np.uint32]) -> None:
    """Fill in each pixel's strongest gradient. The patch is flat, so its edge pixels get no valid value."""
    for i in range(SIDE, SIDE * (SIDE - 1)):
        dx = dy = energy = np.float32(0)
        for channel in range(3):
            across = _difference(patch[i + 1], patch[i - 1], channel)
            down = _difference(patch[i + SIDE], patch[i - SIDE], channel)
            if across * across + down * down > energy:
                dx, dy, energy = across, down, across * across + down * down
        best, direction = np.float32(0), np.uint32(0)
        for orientation in range(_ORIENTATIONS):
            along = _COSINES[orientation] * dx + _SINES[orientation] * dy
            if abs(along) > abs(best):
                best, direction = along, np.uint32(orientation)
        magnitudes[i] = np.sqrt(energy)
        directions[i] = np.uint32(direction + _ORIENTATIONS) if best < 0 else direction


@kernel(inline="always")
def _nearest_cells(position: int) -> tuple[int, np.float32]:
    """The first of the two cells that share a pixel, counting the spare one, and the second's share."""
    shifted = position + _CELL // 2
    return shifted // _CELL, np.float32((shifted % _CELL + 0.5) / _CELL)


@kernel()
def _cell_histograms(magnitudes: Floats, directions: NDArray[np.uint32]) -> Floats:
    """Spread the gradients bilinearly over cells: (row, column, direction), with a spare ring of cells."""
    # One axis at a time halves the scattered additions, and neighbouring pixels never wait for one sum.
    by_column = np.zeros((_CELLS + 2, SIDE, _DIRECTIONS), np.float32)
    for y in range(1, SIDE - 1):
        row, share = _nearest_cells(y)
        for x in range(1, SIDE - 1):
            magnitude, direction = magnitudes[y * SIDE + x], directions[y * SIDE + x]
            by_column[row, x, direction] += magnitude * (np.float32(1) - share)
            by_column[row + 1, x, direction] += magnitude * share
    cells = np.zeros((_CELLS + 2, _CELLS + 2, _DIRECTIONS), np.float32)
    for x in range(1, SIDE - 1):
        column, share = _nearest_cells(x)
        for row in range(1, _CELLS + 1):
            for direction in range(_DIRECTIONS):
                cells[row, column, direction] += by_column[row, x, direction] * (np.float32(1) - share)
                cells[row, column + 1, direction] += by_column[row, x, direction] * share
    return cells


@kernel()
def _block_scales(cells: Floats) -> Floats:
    """One over the root of the undirected energy of each 2 x 2 block, by its upper left cell."""
    energy = np.zeros((_CELLS, _CELLS), np.float32)
    for y in range(_CELLS):
        for x in range(_CELLS):
            for orientation in range(_ORIENTATIONS):
                both = cells[y + 1, x + 1, orientation] + cells[y + 1, x + 1, orientation + _ORIENTATIONS]
                energy[y, x] += both * both
    scales = np.empty((_CELLS - 1, _CELLS - 1), np.float32)
    for y in range(_CELLS - 1):
        for x in range(_CELLS - 1):
            block = energy[y, x] + energy[y, x + 1] + energy[y + 1, x] + energy[y + 1, x + 1]
            scales[y, x] = 1 / np.sqrt(block + 1e-4)
    return scales


@kernel()
def _normalize(cells: Floats, out: Floats) -> None:
    """Write each inner cell's channels from its histogram, scaled by each of its four blocks and clipped."""
    scales = _block_scales(cells)
    half = np.float32(0.5)
    for y in range(_KEPT):
        for x in range(_KEPT):
            cell, channels = cells[y + 2, x + 2], out[y, x]
            channels[:] = 0
            for block in range(4):  # to the lower right, upper right, lower left and upper left
                scale = scales[y + 1 - block % 2, x + 1 - block // 2]
                total = np.float32(0)
                for direction in range(_DIRECTIONS):
                    clipped = min(cell[direction] * scale, _CLIP)
                    channels[direction] += half * clipped
                    total += clipped
                for orientation in range(_ORIENTATIONS):
                    both = cell[orientation] + cell[orientation + _ORIENTATIONS]
                    channels[_DIRECTIONS + orientation] += half * min(both * scale, _CLIP)
                channels[_DIRECTIONS + _ORIENTATIONS + block] = 0.2357 * total
