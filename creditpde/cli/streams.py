"""Output on a stream whose encoding lacks some characters, as a redirected one does on Windows."""

import codecs
import io
import unicodedata
from typing import Any

_HANDLER = "creditpde"
_PLAIN = {"−": "-", "±": "+/-", "×": "x", "′": "'", "→": "->", "≤": "<=", "≥": ">=", "∞": "inf", "√": "sqrt", "²": "2"}


def spell_out_on(*streams: Any) -> None:
    codecs.register_error(_HANDLER, _spelled_out)
    for stream in streams:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(mark: str) -> str:
    """A Greek letter by its name. An unknown character becomes its code, so that labels stay distinct."""
    name = unicodedata.name(mark, "")
    if name.startswith("GREEK"):
        return name.split()[-1].lower().replace("lamda", "lambda")
    return _PLAIN.get(mark) or mark.encode("ascii", "backslashreplace").decode()
