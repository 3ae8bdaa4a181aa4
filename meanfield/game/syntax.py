"""Parse names and expressions. An expression is read into a tree and is never run."""

import ast
import keyword
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache

from meanfield.errors import InputError, quoted, unknown
from meanfield.game import limits

Expression = str | float

# For each function: how it is written, and its least and greatest number of arguments.
FUNCTIONS: dict[str, tuple[str, int, int | None]] = {
    **{name: (f"{name}(x)", 1, 1) for name in "exp log sqrt sin cos tanh abs floor".split()},  # noqa: SIM905
    "min": ("min(x, y, ...)", 2, None),
    "max": ("max(x, y, ...)", 2, None),
    "clip": ("clip(x, low, high)", 3, 3),
    "total": ("total(x, states...)", 1, None),
    "mean": ("mean(x, states..., default=0)", 1, None),
    "crowd": ("crowd(x, state)", 2, 2),
    "own": ("own(x)", 1, 1),
    "neighbours": ("neighbours(states...) or neighbours(x, states...)", 1, None),
}
RESERVED = frozenset({"t", "pi", *FUNCTIONS}) - {"own"}  # which older files may use as a name

_ALLOWED = (
    ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Call, ast.keyword,
    ast.Name, ast.Attribute, ast.Constant, ast.Load,
    ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.Mod, ast.USub, ast.UAdd,
    ast.And, ast.Or, ast.Not, ast.Lt, ast.LtE, ast.Gt, ast.GtE, ast.Eq, ast.NotEq,
)  # fmt: skip
_Operators = tuple[type[ast.operator], type[ast.operator]]
_INVERSES: list[_Operators] = [(ast.Add, ast.Sub), (ast.Mult, ast.Div)]
_AS_TYPESET = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "≤": "<=", "≥": ">="}
    | {"²": "**2", "³": "**3"}
)


class LocatedError(InputError):
    """An error whose message already names the key at fault."""


@contextmanager
def located(key: str) -> Iterator[None]:
    """Put `key` in front of an error raised within, unless an inner key already claimed it."""
    try:
        yield
    except LocatedError:
        raise
    except InputError as error:
        raise LocatedError(f"{key}: {error}") from None


def normalise(name: str) -> str:
    """One spelling for letters that look alike, such as the micro sign and Greek mu."""
    return unicodedata.normalize("NFKC", name).strip()


def checked_name(name: object) -> str:
    """Return the name that an author gave to something, if expressions could use it."""
    text = normalise(name) if isinstance(name, str) else ""
    if len(text) > limits.NAME_CHARACTERS:
        raise InputError(f"A name may have {limits.NAME_CHARACTERS} characters. Shorten it.")
    if not text.isidentifier():
        raise InputError(
            f"{quoted(name)} cannot be a name. Use letters, digits and _, with a letter first."
        )
    if keyword.iskeyword(text) or text in RESERVED:
        raise InputError(f"{text!r} is a reserved word. Rename it, for example to {text + '_'!r}.")
    return text


@lru_cache(maxsize=4096, typed=True)
def parse(expression: Expression) -> ast.expr:
    """Read `expression`, and refuse everything but arithmetic and the listed functions."""
    if not isinstance(expression, str):
        return ast.Constant(expression)
    if len(expression) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"An expression may have {limits.EXPRESSION_CHARACTERS:,} characters. "
            "Split this one into fields."
        )
    text = " ".join(expression.translate(_AS_TYPESET).split())
    if "#" in text:  # the parser would drop the rest as a comment
        raise InputError(f"{quoted(expression)} contains '#'. Put comments outside the quotes.")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(text, mode="eval").body
    except (RecursionError, MemoryError):
        raise too_deep() from None
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):
            raise too_deep() from None
        raise InputError(
            f"Cannot read {quoted(expression)}. Write a number or a formula, such as "
            "0.5, 1/90 or beta * I, with every * written out."
        ) from None
    if _depth(tree) > limits.NESTING:
        with suppress(RecursionError):
            tree = _Regrouper().visit(tree)
        if _depth(tree) > limits.NESTING:
            raise too_deep()
    _check(tree, expression)
    return tree


def _depth(tree: ast.AST) -> int:
    level, depth = [tree], 0
    while level:
        level, depth = [child for node in level for child in ast.iter_child_nodes(node)], depth + 1
    return depth


class _Regrouper(ast.NodeTransformer):
    """Brackets long sums and products, which Python reads as one level of nesting for each term."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        pair = next((pair for pair in _INVERSES if isinstance(node.op, pair)), None)
        if pair is None:
            return self.generic_visit(node)
        terms: list[tuple[bool, ast.expr]] = []  # whether each is subtracted or divided by
        left: ast.expr = node
        while isinstance(left, ast.BinOp) and isinstance(left.op, pair):
            terms.append((isinstance(left.op, pair[1]), self.visit(left.right)))
            left = left.left
        return _joined([(False, self.visit(left)), *reversed(terms)], pair)


def _joined(terms: list[tuple[bool, ast.expr]], pair: _Operators) -> ast.expr:
    """In halves, as a + b - c + d is (a + b) - (c - d)."""
    if len(terms) == 1:
        return terms[0][1]
    middle = (len(terms) + 1) // 2
    operator = pair[terms[0][0] != terms[middle][0]]
    return ast.BinOp(_joined(terms[:middle], pair), operator(), _joined(terms[middle:], pair))


def too_deep() -> InputError:
    return InputError(
        f"Formulas may be nested {limits.NESTING} deep, and this goes deeper. Simplify it."
    )


def _check(node: ast.AST, expression: str) -> None:
    if isinstance(node, ast.Tuple):
        raise InputError(f"{quoted(expression)} has a stray comma. Write decimals with a point.")
    is_text = isinstance(node, ast.Constant) and type(node.value) not in (int, float)
    if is_text or not isinstance(node, _ALLOWED):
        raise InputError(
            f"{quoted(expression)} is not plain arithmetic. Use numbers, names, + - * / ** %, "
            "comparisons, 'a if test else b' and the listed functions."
        )
    if isinstance(node, ast.Call):
        _check_call(node)
    if isinstance(node, ast.Attribute):
        dotted(node)
    for child in ast.iter_child_nodes(node):
        _check(child, expression)


def _check_call(node: ast.Call) -> None:
    name = node.func.id if isinstance(node.func, ast.Name) else getattr(node.func, "attr", "")
    if not isinstance(node.func, ast.Name) or name not in FUNCTIONS:
        raise unknown("function", ast.unparse(node.func)[:100], FUNCTIONS)
    usage, least, most = FUNCTIONS[name]
    keywords = [item.arg for item in node.keywords]
    allowed = [[], ["default"]] if name == "mean" else [[]]
    if not least <= len(node.args) <= (most or len(node.args)) or keywords not in allowed:
        raise InputError(f"Wrong arguments for {name}. Write {usage}.")


def dotted(node: ast.expr) -> str:
    """The text of a state selection such as `S.optimiser`."""
    labels = []
    while isinstance(node, ast.Attribute):
        labels.append(node.attr)
        node = node.value
    if not isinstance(node, ast.Name):
        raise InputError("Expected states here, written as I or S.optimiser.")
    return ".".join([node.id, *reversed(labels)])


def names_in(expression: Expression) -> list[str]:
    """The names that `expression` mentions, each once."""
    found = (node.id for node in ast.walk(parse(expression)) if isinstance(node, ast.Name))
    return [name for name in dict.fromkeys(found) if name not in RESERVED]
