"""What everybody faces when one of N agents plays controls of its own.

The others meet that agent, so its controls enter their rates with weight 1/(N − 1).
"""

import ast
from collections.abc import Sequence

from meanfield.game.expansion import Expander, Viewer
from meanfield.game.model import Model
from meanfield.game.syntax import dotted
from meanfield.symbolic.graph import ZERO, Node, apply, slots_read, total, variable


class Deviant(Expander):
    """Formulas with one deviant in `state`, who reads the `own` slots. The shares count it too."""

    def __init__(self, model: Model, state: int) -> None:
        parts = (model.game, model.space, model.controls, model.layout, model.classes)
        super().__init__(*parts, finite=True)
        self._model, self._state, self._deviant = model, state, Viewer(state, own=True)

    def rate(self, number: int, *, own: bool) -> Node:
        """The rate of a move, for the deviant or for another agent."""
        return self._model.moves[number].rate(self, own=own)

    def lump(self, number: int) -> Node:
        move = self._model.moves[number]
        return self.expand(move.key, move.reward_text, self._deviant)

    def reward(self) -> Node:
        return total(
            self.expand(f"rewards.{selection}", expression, self._deviant)
            for selection, expression in self._game.rewards.items()
            if self._state in self._space.select(selection)
        )

    def _sum(
        self,
        term: ast.expr | None,
        where: Sequence[ast.expr],
        viewer: Viewer,
        weights: tuple[float, ...] = (1.0,),
    ) -> Node:
        conforming = super()._sum(term, where, viewer, weights)
        if viewer.own or term is None:
            return conforming
        terms = self._terms(term, ",".join(map(dotted, where)), weights)
        if self._state not in terms:
            return conforming
        deviating = weights[self._state % len(weights)] * self._node(term, self._deviant)
        if max(slots_read([deviating]), default=0) < self._layout.own:
            return conforming
        # Summed afresh, because correcting `conforming` would leave rounding where 0 belongs.
        weight, result = variable(self._layout.agent_weight), ZERO
        for state, node in terms.items():
            share = self._shares[state]
            if state == viewer.state:
                share = apply("max", share - weight, 0)
            if state == self._state:
                result += apply("min", share, weight) * deviating
                share = apply("max", share - weight, 0)
            result += share * node
        return result
