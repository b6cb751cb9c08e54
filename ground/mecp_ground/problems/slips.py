"""Why a text is not TOML, in terms of what its author meant."""

import re
import unicodedata

from mecp_ground.problems.toml_text import TEXT, UNCLOSED, line_at, masked

_PLACE = re.compile(r" \(at (?:line (\d+), column (\d+)|end of document)\)$")
_REPEATED = ("Cannot overwrite", "Cannot declare", "Cannot mutate", "Cannot redefine")
_STATEMENT = re.compile(r"[ \t]*+(?:[\w\0. \t-]++=|\[\[?+[ \t]*+[^\W\d][\w. \t]*+\]\]?[ \t]*$)")
_CLOSING = {"[": "]", "{": "}"}
_NEAR = 200  # characters on each side of the fault, which is all that the rules see
_HERE = "\3"
_CURLY = 'replace the curly quotes with straight ones (").'
_RATE = 'a key is a plain name. For the rate of x, write x = "..." under [dynamics].'
_NOT_A_KEY = "this is neither key = value nor a [table]. Add the =, or put # before a remark."

# Each pattern is searched for in the masked line, where @ is the place at which the parser stopped,
# and S is a character of a string. A group's text may stand in the words. The first match holds.
_RULES = (
    (r"^@(?:<{7}|={7}|>{7})", "this marks a merge conflict. Keep one side, and delete the marks."),
    (r"^\s*@[{<](?!!--)", "this is JSON, HTML or rich text. Save plain text, as `mecp init` does."),
    (r"(\d+)@\s*%|(\d) @%\s*$", "a number takes no %. Write a fraction, such as 0.05 for 5 %."),
    (r"@(//|/\*|%|<!--)|^\s*@(;|!)|^\s*(--).*@", "{0} does not begin a comment. Use #."),
    (r"@;", "TOML has no semicolons. Put commas in a list, and each key on a line of its own."),
    (
        r"=\s*([-+]?[1-9]\d{0,2})@,(\d{3})(?![\d,])",
        "a number takes no comma. Write {0}.{1} for a decimal, or {0}{1} for thousands.",
    ),
    (r"=\s*[-+]?\d+@(?:,\d{3}){2}", "a number takes no commas. Write its digits alone."),
    (
        r"=\s*([-+]?\d+)@?,(\d+(?:[eE][-+]?\d+)?)(?![\w.])|([-+]?\d+),(0@\d+)",
        "the decimal mark is a point, not a comma. Write {0}.{1}",
    ),
    (r"@,\s*$|,\s*@[,}]|\[\s*@,", "this comma has nothing to separate. Delete it."),
    (r"=[^\[{]*@,|=\s*@\(.*,.*\)\s*$|=\s*\{[^=]*@[,}]", "a list needs square brackets: [a, b]."),
    (r"^\s*\[[^\]]*@$|^\s*\[\[[^\]]*@\](?!\])", "this table's name lacks its closing ]. Add it."),
    (r"^\s*\[.*\]\s*@[^\]]", "a [table] has a line to itself. Move the rest to the next line."),
    (r"^\s*[\w.]+@\]", "this table's name lacks its opening [. Add it."),
    (r"^[^=]*@:|=@=", "a key is followed by one =, as in final_time = 2."),
    (r"=\s*@$", "the value is missing. Write it after the =, on the same line."),
    (r"^\s*\w+\s*@\w[\w ]*=|^\s*\[\w+ +@\w", "a key has no spaces. Join its words with _."),
    (r"^\s*\w+@[/(].*=", _RATE),
    (
        r"^[^=]*@[^\W\0-\x7f].*=|[{,]\s*\w*@[^\W\0-\x7f]\w*\s*=",
        'this key needs quotes, as "θ" has.',
    ),
    (r"\{[^}]*@$", "a table in braces must close on its own line. Add }}, or use a [table]."),
    (r"@([\]}])", "this {0} closes no bracket of its kind. Delete it, or open one."),
    (r"@([-+]?)\.(\d+)", "a number needs a digit before its point. Write {0}0.{1}"),
    (r"(\d+)@\.(?![\d.*/^])", "a number needs a digit after its point. Write {0}.0"),
    (r"(?<![\w.])0@\d", "a number may not begin with 0. Delete that."),
    (r"@([-+]?)(?:Inf|INF|∞)", "infinity is written {0}inf."),
    (r"@(None|null|NULL|nil)\b", "TOML has no {0}. Leave the key out."),
    (r"[S\d\]]\s*@[\w-]+\s*=", "each key needs a line of its own, or a comma if in braces."),
    (r"[\[,].*[S\d\]]\s*@[S\[]|\[.*\d\s+@[-+]?\d", "a comma is missing from this list. Add it."),
    (r"\d\s+@\d", "a number has no spaces. Write its digits together, or a list as [a, b]."),
    (r"\d@[dD]([-+]?\d+)", "an exponent is written with e, as in 1e{0}."),
    (r"\d\s*@(?:[^\W\d]|°)", "a number takes no unit. Move that to a comment, after a #."),
    (
        r"\d\s*@[-+*/^×·]",
        "arithmetic is read only in quotes, in an expression. For a number, write its value.",
    ),
    (r"S\s*@\S", "there is more after the closing quote. Put the whole in one pair of quotes."),
    (r"[=\[,]\s*@[-+(]*[\w(]", 'expressions and names need quotes, as "2*x" has.'),
)
_COMPILED = [
    (re.compile(re.sub(r"(?<!\\)S", TEXT, pattern).replace("@", _HERE)), words)
    for pattern, words in _RULES
]


def explained(text: str, error: Exception) -> tuple[int, str]:
    """The line of the slip behind tomllib's `error`, or 0, and its cause and remedy."""
    if not (place := _PLACE.search(str(error))):  # Python refuses to convert so many digits
        digits = re.search(r"[\d_]{100}", masked(text))
        return line_at(text, digits.start()) if digits else 0, "a number is too long. Shorten it."
    said, code, at = str(error)[: place.start()], masked(text), len(text)
    if place[1]:
        at = sum(len(line) + 1 for line in text.split("\n")[: int(place[1]) - 1])
        at += int(place[2]) - 1
    if said.startswith(_REPEATED):
        return _repeated(text, code, at)
    if said.startswith("Duplicate inline"):
        return line_at(text, at), "a key is given twice in these braces. Keep one."
    quote = code.find(UNCLOSED)
    at = min(at, quote) if quote >= 0 else at
    begin, end = code.rfind("\n", 0, at) + 1, (code + "\n").index("\n", at)
    opened = _open_brackets(code[:begin])
    if opened and _STATEMENT.match(code[begin:end]):
        return _never_closed(text, opened[-1])
    if not code[at:].strip() and (left := _open_brackets(code)):
        return _never_closed(text, left[-1])
    # A line within a list is read as if the list began on it, after any item that lacks a comma.
    lead = "" if not opened else "= [" if code[:begin].rstrip()[-1] in ",[" else f"= [{TEXT} "
    before, after = code[max(begin, at - _NEAR) : at], code[at : min(end, at + _NEAR)]
    line = f"{lead}{before}{_HERE}{after.rstrip()}"
    if begin <= quote < end and not after.startswith(("//", "/*", "%", ";")):
        return line_at(text, quote), _unclosed(text[begin:end], text[quote : quote + 3], line)
    return line_at(text, at), _cause(said, text[at : at + 1], line)


def _never_closed(text: str, at: int) -> tuple[int, str]:
    return line_at(text, at), f"this {text[at]} is never closed. Add {_CLOSING[text[at]]}"


def _unclosed(written: str, opening: str, line: str) -> str:
    if re.search("[“”‘’]", written):
        return _CURLY
    if re.match(rf"\s*\w+{_HERE}", line) and opening[0] == "'" and "=" in written:
        return _RATE
    if "=" not in written and not line.startswith("="):
        return _NOT_A_KEY
    quote = opening if opening in ('"""', "'''") else opening[0]
    return f"a quote ({quote}) has no partner. Put one at each end of every name and expression."


def _cause(said: str, character: str, line: str) -> str:
    if said.startswith(("Unescaped", "Invalid hex", "Escaped character")):
        return "a backslash in quotes begins an escape. Write names plainly: sin, not \\sin."
    if character and character in "“”‘’„":
        return _CURLY
    if character and not (character.isprintable() or character in "\t\n"):
        return f"it holds the hidden character {_named(character)}. Delete it, or retype the line."
    plain = unicodedata.normalize("NFKC", character).translate({0x2212: "-", 0x2013: "-"})
    if plain != character and plain.isascii() and not plain.isalnum():
        return f"it holds {_named(character)}. Write {plain} in its place."
    for pattern, words in _COMPILED:
        if found := pattern.search(line):
            return words.format(*(g.replace(_HERE, "") for g in found.groups() if g is not None))
    if "=" not in line.partition(_HERE)[0]:
        return _NOT_A_KEY
    return f"{said[:1].lower()}{said[1:]:.100}. Write a number, a text in quotes, or a [list]."


def _named(character: str) -> str:
    return f"U+{ord(character):04X} {unicodedata.name(character, '').lower()}".strip()


def _open_brackets(code: str) -> list[int]:
    opened = []
    for mark in re.finditer(r"[\[\]{}]", code):
        if mark[0] in _CLOSING:
            opened.append(mark.start())
        elif opened:
            opened.pop()
    return opened


def _repeated(text: str, code: str, at: int) -> tuple[int, str]:
    """The parser stops at the end of the second statement, which may be lines after its key."""
    heads = re.finditer(r"(?m)^[ \t]*+(?:\[++([\w\0. \t-]++)|([\w\0. \t-]++)=)", code[:at])
    keys = [
        (head, re.sub("[\\s\"']", "", text[slice(*head.span(head.lastindex or 0))]))
        for head in heads
    ]
    head, key = keys.pop()
    same = [other for other, name in keys if f"{key}.".startswith(f"{name}.")]
    first = f", first on line {line_at(text, same[-1].start())}" if same else ""
    kind, remedy = ("table", "Merge the two") if head[1] else ("key", "Keep one")
    return line_at(text, head.start()), f"the {kind} {key:.80} is given twice{first}. {remedy}."


def decimal_commas(line: str) -> str:
    """A sentence on a list in `line` that looks like `[7,8, 11,8]`, which is valid TOML; or ""."""
    for found in re.finditer(r"\[([-+\d, \t]{,200})\]", masked(line)):
        items = re.split(r",\s+", found[1].strip())
        if len(items) == 1 and len(parts := items[0].split(",")) == 4:
            items = [",".join(parts[:2]), ",".join(parts[2:])]
        numbers = all(re.fullmatch(r"[-+]?\d+(,\d+)?", item) for item in items)
        if numbers and len(items) > 1 and "," in "".join(items):
            meant = ", ".join(item.replace(",", ".") for item in items)
            return f" If these are decimal commas, write [{meant}]."
    return ""
