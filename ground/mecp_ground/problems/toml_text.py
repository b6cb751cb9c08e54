"""The text of a problem file, before it is parsed: its strings, its comments and the rest."""

import re
import unicodedata

from mecp_onboard.errors import BadInput

# tomllib's memory grows with the square of a key's depth. No problem is half as deep, or as long.
MAX_DEPTH, MAX_KEYS = 8, 10_000
TEXT, UNCLOSED = "\0", "\1"  # in `masked`, each character of a string, and of one that never ends

_PIECE = re.compile(
    "|".join(
        (
            r"(?P<comment>#[^\n]*)",
            r'(?P<string>"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{3,5}'
            r"|'''(?:[^']|'(?!''))*+'{3,5}"
            r'|"(?!"")(?:[^"\\\n]|\\.)*+"'
            r"|'(?!'')[^'\n]*+')",
            r"""(?P<unclosed>(?:"{3}|'{3})[\s\S]*|["'][^\n]*)""",
            r"""(?P<curly>[“”„][^“”„"\\\n]*+[“”]|[‘’‚][^‘’‚"\\\n]*+[‘’])""",
            r"(?P<fence>^[^\S\n]*+(?:`{3,}+|~{3,}+)[^\n`]*+(?:\n|\Z))",
            r"(?P<minus>[−–‐‑](?=[0-9]|inf))",
            r"(?P<other>[^\0-\x7f])",
        )
    ),
    re.MULTILINE,
)
_BARE_KEY = re.compile(r"^([ \t]*+)(\w++)(?=[ \t]*=)", re.MULTILINE)
_INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u2060\ufeff"
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w\0-]++[ \t]*+){{{MAX_DEPTH}}}")
_KEY = re.compile(r"=|^[ \t]*+\[", re.MULTILINE)


def tidied(text: str, keep_lines: bool = False) -> str:
    """As it was before a web page or a word processor had it. Valid TOML keeps its meaning.

    A Markdown fence goes; with `keep_lines` it leaves an empty line.
    """

    def plain(piece: re.Match[str]) -> str:
        match piece.lastgroup:
            case "curly":
                return f'"{piece[0][1:-1]}"'
            case "fence":
                return "\n" * keep_lines
            case "minus":
                return "-"
            case "other" if unicodedata.category(piece[0]) == "Zs":
                return " "
            case "other" if piece[0] in _INVISIBLE:
                return ""
        return piece[0]

    # TOML 1.0 wants quotes round a key such as θ; people leave them off.
    text = _PIECE.sub(plain, text)
    return _BARE_KEY.sub(lambda key: key[0] if key[2].isascii() else f'{key[1]}"{key[2]}"', text)


def masked(text: str) -> str:
    """Of the same length, with comments blank and strings hidden, line ends in them included."""
    fills = {"comment": " ", "string": TEXT, "unclosed": UNCLOSED}

    def hidden(piece: re.Match[str]) -> str:
        fill = fills.get(piece.lastgroup or "")
        return fill * len(piece[0]) if fill else piece[0]

    return _PIECE.sub(hidden, re.sub(f"[{TEXT}{UNCLOSED}]", "\2", text))


def line_at(text: str, position: int) -> int:
    """Counted from 1."""
    return text.count("\n", 0, position) + 1


def check_size(text: str, origin: str) -> None:
    """Refuse what would take the parser much time or memory."""
    code = masked(text)

    def refusal(position: int, cause: str) -> BadInput:
        return BadInput(f"{origin}, line {line_at(text, position)}: {cause}. Is it the right file?")

    if key := _LONG_KEY.search(code):
        raise refusal(key.start(), f"a dotted key is over the limit of {MAX_DEPTH} parts")
    for count, key in enumerate(_KEY.finditer(code)):
        if count == MAX_KEYS:
            raise refusal(key.start(), f"there are over the limit of {MAX_KEYS:,} keys and tables")
    depth = 0
    for mark in re.finditer(r"[\[\]{}]", code):
        depth = depth + 1 if mark[0] in "[{" else max(depth - 1, 0)
        if depth > MAX_DEPTH:
            cause = f"brackets are nested over the limit of {MAX_DEPTH} deep, or left unclosed"
            raise refusal(mark.start(), cause)
