"""The classical Runge–Kutta method, for compiled loops.

A step of length h from y takes four slopes kᵢ = f(t + aᵢh, y + aᵢh·kᵢ₋₁), with a = (0, ½, ½, 1),
and ends at y + h·Σ bᵢkᵢ, with b = (1, 2, 2, 1)/6. `march` takes such steps over a mesh. A loop
whose slope is more than one kernel calls `set_stage` before each slope and `add_stage` after it.
"""

import numpy as np

from meanfield.arrays import Floats
from meanfield.symbolic.jit import inline, jit
from meanfield.symbolic.native import Kernel, call

STAGES = 4
REPEATED_TIME = 2  # this stage is at the time of the one before


@inline
def offset_of(stage: int) -> float:
    return (stage + 1) // 2 / 2


@inline
def weight_of(stage: int) -> float:
    return 1 / 3 if offset_of(stage) == 0.5 else 1 / 6


@inline
def set_stage(stage: int, length: float, start: Floats, slopes: Floats, point: Floats) -> None:
    """Write the point at which this stage takes its slope, given the `slopes` of the last."""
    reach = offset_of(stage) * length
    for i in range(len(start)):
        point[i] = start[i] + (reach * slopes[i] if stage else 0.0)


@inline
def add_stage(stage: int, length: float, slopes: Floats, change: Floats) -> None:
    """Add this stage's `slopes` to the `change` over the step."""
    weight = weight_of(stage) * length
    for i in range(len(change)):
        change[i] = (change[i] if stage else 0.0) + weight * slopes[i]


@jit
def march(
    slope: Kernel, rows: Floats, widths: Floats, block: int, backward: bool, restart: bool
) -> None:
    """Integrate the slots from `block` on, in place, from their values at one end of the mesh.

    `rows` holds the kernel's inputs at the start, middle and end of each cell. Going `backward`,
    the kernel gives the slope against time's direction. With `restart`, every cell sets out from
    what it holds already, which shows the error of that one step. The middle of a cell is then
    read off Hermite's cubic.
    """
    size, cells = slope.size, len(widths)
    k1, k2, k3, k4 = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    near, far, onward = (2, 0, -1) if backward else (0, 2, 1)
    for step in range(cells):
        cell = cells - 1 - step if backward else step
        start, middle, end = rows[cell, near], rows[cell, 1], rows[cell, far]
        width = widths[cell]
        if step > 0 and not restart:
            for i in range(block, block + size):
                start[i] = rows[cell - onward, far, i]
        call(slope, start, k1)
        for i in range(size):
            middle[block + i] = start[block + i] + width / 2 * k1[i]
        call(slope, middle, k2)
        for i in range(size):
            middle[block + i] = start[block + i] + width / 2 * k2[i]
        call(slope, middle, k3)
        for i in range(size):
            end[block + i] = start[block + i] + width * k3[i]
        call(slope, end, k4)
        for i in range(size):
            end[block + i] = start[block + i] + width / 6 * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i])
        call(slope, end, k4)
        for i in range(size):
            mean = (start[block + i] + end[block + i]) / 2
            middle[block + i] = mean + width / 8 * (k1[i] - k4[i])
