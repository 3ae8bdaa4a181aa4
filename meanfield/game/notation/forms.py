"""The statement of a game in the form that is asked for."""

from meanfield.errors import one_of
from meanfield.game.model import Model
from meanfield.game.notation.diagram import diagram
from meanfield.game.notation.latex import as_latex
from meanfield.game.notation.mathml import as_html
from meanfield.game.notation.sections import sections_of
from meanfield.game.notation.text import as_text
from meanfield.game.notation.vocabulary import Vocabulary


def printed(model: Model, form: str) -> str:
    one_of("form", form, ("text", "latex", "html"))
    words = Vocabulary(model)
    if form == "html":
        return as_html(sections_of(words), diagram(words))
    return (as_text if form == "text" else as_latex)(model.game.name, sections_of(words))
