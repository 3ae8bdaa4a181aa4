"""The statement of a game in the form that is asked for."""

from meanfield.errors import InputError, one_of
from meanfield.game.model import Model
from meanfield.game.notation.diagram import diagram
from meanfield.game.notation.latex import as_latex
from meanfield.game.notation.mathml import as_html
from meanfield.game.notation.sections import declined, sections_of
from meanfield.game.notation.terms import Section
from meanfield.game.notation.text import as_text
from meanfield.game.notation.vocabulary import Vocabulary


def printed(model: Model, form: str) -> str:
    one_of("form", form, ("text", "latex", "html"))
    try:
        words = Vocabulary(model)
    except InputError as error:  # as where a selection names one class of a type
        sections, picture = [Section("", [declined(f"No index can stand for this: {error}")])], ""
    else:
        sections, picture = sections_of(words), diagram(words) if form == "html" else ""
    if form == "html":
        return as_html(sections, picture)
    return (as_text if form == "text" else as_latex)(model.game.name, sections)
