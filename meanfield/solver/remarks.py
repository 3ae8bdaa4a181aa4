"""What the reader of a solution should be told about its shape."""

import numpy as np

from meanfield.dynamics.flow import bounds_on, mesh_of
from meanfield.dynamics.policy import Policy
from meanfield.solver.search import JUMP, Task

_MOST_LISTED = 4


def remarks(task: Task, concept: str, policy: Policy) -> tuple[str, ...]:
    """Sentences on jumps that the game does not dictate, and on singular arcs."""
    model, linear, notes = task.model, task.problem.linear, []
    mesh = mesh_of(model, policy, model.breakpoints)
    low, high = bounds_on(model, mesh)
    places = (mesh.crowd - low) / np.maximum(high - low, 1e-300)
    jumps = np.abs(places[1:, 0] - places[:-1, 2]) > JUMP
    jumps[np.isin(mesh.edges[1:-1], model.breakpoints)] = False
    inside = (np.abs(places[:, 1] - 0.5) < 0.499) & linear
    for number, name in enumerate(policy.names):
        if len(times := mesh.edges[1:-1][jumps[:, number]]):
            more = ", …" if len(times) > _MOST_LISTED else ""
            listed = ", ".join(f"{time:.5g}" for time in times[:_MOST_LISTED])
            notes.append(f"{name} jumps at t = {listed}{more}.")
        if (duration := mesh.widths @ inside[:, number]) > 0.01 * model.horizon:
            first, last = mesh.times[inside[:, number], 1][[0, -1]]
            notes.append(
                f"{name} enters linearly, yet lies inside its range for {duration:.3g} units of "
                f"time between t = {first:.4g} and {last:.4g}. Any value is as good there (a "
                "singular arc), so the control is less accurate than the shares and the values."
            )
    notes = notes[:_MOST_LISTED]
    if concept == "nash" and jumps[:, ~linear].any():
        notes.append(
            "A jump can mean that the game has several equilibria, which differ in when it "
            "comes. meanfield.equilibria looks for them."
        )
    return tuple(notes)
