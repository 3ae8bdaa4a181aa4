"""The symbol for each of an author's names, and further letters that clash with none of them."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import chain, count

from meanfield.game.notation.terms import Symbol

_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
_CAPITAL = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = dict(zip(f"{_SMALL} {_CAPITAL}".split(), "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", strict=True))


def _typeset(name: str) -> Symbol:
    """`beta_e` is β with e below it, and `i0` is i with 0. A name such as `dose_cost` is a word."""
    parts = re.fullmatch(r"([^\W\d_]+)(?:_(\w*)|(\d*))", name)
    if parts is None or len(stem := GREEK.get(parts[1], parts[1])) > 1:
        return Symbol(name, name)
    suffix = parts[2] or parts[3] or ""
    return Symbol(stem + name[len(parts[1]) :] if suffix else stem, stem, suffix)


class Symbols:
    """`indexed` are the names that carry indices, and `labels` what may stand in those."""

    def __init__(self, names: Iterable[str], indexed: Iterable[str], labels: Iterable[str]) -> None:
        typeset = {name: _typeset(name) for name in [*names, "t", "pi"]}
        looks = Counter((one.stem, one.suffix) for one in typeset.values())
        stems, below = {_typeset(name).stem for name in indexed}, set(labels)

        def is_clear(one: Symbol) -> bool:
            """Neither `i0` beside `i_0`, nor `c_I` beside the control c in the state I."""
            return looks[one.stem, one.suffix] == 1 and not (
                one.stem in stems and one.suffix in below
            )

        self._known = {n: one if is_clear(one) else Symbol(n, n) for n, one in typeset.items()}
        self._taken = {*typeset, *(one.stem for one in typeset.values())}

    def __getitem__(self, name: str) -> Symbol:
        return self._known.get(name) or _typeset(name)

    def fresh(self, letters: str) -> Symbol:
        """The first of `letters` that nothing else is called."""
        numbered = (f"{letters[-1]}{number}" for number in count(1))
        stem = next(one for one in chain(letters, numbered) if one not in self._taken)
        self._taken.add(stem)
        return Symbol(stem, stem)
