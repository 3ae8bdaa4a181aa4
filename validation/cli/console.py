"""Write plain forms, such as sqrt(N), where the output's encoding lacks a symbol.

Windows pipes text in a code page that has few mathematical signs, and so do some older locales.
"""

import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

_SIGNS = {
    **{"−": "-", "–": "-", "—": "-", "×": "x", "·": "*", "÷": "/", "±": "+/-", "√": "sqrt"},
    **{"≤": "<=", "≥": ">=", "≈": "~", "≠": "!=", "→": "->", "←": "<-", "∞": "inf", "′": "'"},
    **{"‘": "'", "’": "'", "“": '"', "”": '"', "„": '"', "λ": "lambda", "Λ": "Lambda"},
}
# A root and a power are each rewritten whole, even if the encoding has some of their signs.
_PIECES = re.compile(r"√(?P<root>[A-Za-z0-9]+)|(?P<power>[⁺⁻⁰¹²³⁴-⁹]+)|[^\x00-\x7f]")


def plainly(text: str, encoding: str) -> str:
    """`text` in the characters that `encoding` has. What has no plain form is escaped."""

    def rewritten(found: re.Match[str]) -> str:
        piece = found.group()
        if piece.encode(encoding, "ignore").decode(encoding) == piece:
            return piece
        if found["root"]:
            return f"sqrt({found['root']})"
        return "^" * bool(found["power"]) + "".join(map(_plain_form, piece))

    return _PIECES.sub(rewritten, text)


def _plain_form(character: str) -> str:
    parts = [c for c in unicodedata.normalize("NFKD", character) if not unicodedata.combining(c)]
    plain = "".join(_SIGNS.get(part) or _greek(part) or part for part in parts)
    return plain if plain.isascii() else character.encode("ascii", "backslashreplace").decode()


def _greek(character: str) -> str:
    match unicodedata.name(character, "").split():
        case ["GREEK", size, "LETTER", *_, name]:
            return name.lower() if size == "SMALL" else name.title()
    return ""


class _Plain:
    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(plainly(text, getattr(self._stream, "encoding", None) or "utf-8"))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextmanager
def plain_output() -> Iterator[None]:
    output, errors = (stream and _Plain(stream) for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(output), redirect_stderr(errors):
        yield


def pipe_utf8() -> None:
    """For output that is the text of a file, which must come through as it is."""
    if hasattr(sys.stdout, "reconfigure") and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
