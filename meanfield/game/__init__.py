"""What a game is: its parts as the author wrote them, and its formulas for each state."""

from meanfield.game.game import Game, equations, game_of, model_of

__all__ = ["Game", "equations", "game_of", "model_of"]
