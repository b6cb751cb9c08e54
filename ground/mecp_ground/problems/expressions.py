"""The words of an expression: its names, its functions and its limits."""

import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Iterable

from mecp_ground.problems import arrays, quaternions
from mecp_ground.problems.arrays import Value

FUNCTIONS = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "exp", "log", "sqrt"),
)
SCALAR_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in FUNCTIONS},
    **{"abs": abs, "sign": lambda a: float((a > 0) - (a < 0)), "min": min, "max": max},
}
# With how many arguments each takes. A name that a problem declares wins over these.
ARRAY_FUNCTIONS: dict[str, tuple[Callable[..., Value], int]] = {
    "dot": (arrays.matmul, 2),
    "cross": (arrays.cross, 2),
    "norm": (arrays.norm, 1),
    "sum": (arrays.total, 1),
    "diag": (arrays.diag, 1),
    "inv": (arrays.inverse, 1),
    "transpose": (arrays.transpose, 1),
    "rotate": (quaternions.rotate, 2),
    "conjugate": (quaternions.conjugate, 1),
    "product": (quaternions.product, 2),
    "quaternion_rate": (quaternions.quaternion_rate, 2),
}
MAX_LENGTH = 10_000  # characters as written
MAX_SIZE = 20_000  # names and numbers, once definitions are written out
MAX_DEPTH = 40  # of nesting, definitions included; sympy recurses on it
MAX_EXPONENT = 100
MAX_CHOICES = 4  # of one min or max, whose formula triples in length with each
MAX_WORK = 50_000  # operations on parts of vectors and matrices, in all of a problem

NAME = re.compile(r"[^\W\d]\w*")
_TYPESET = str.maketrans({"−": "-", "–": "-", "·": "*", "⋅": "*", "×": "*", "²": "^2", "³": "^3"})


def normalise(text: str) -> str:
    """One spelling for characters that look alike, such as the micro sign and Greek mu."""
    return unicodedata.normalize("NFKC", text.translate(_TYPESET)).strip()


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or else lists them."""
    choices = list(choices)
    near = [choice for choice in choices if choice.casefold() == word.casefold()]
    near = near or difflib.get_close_matches(word[:100], choices, n=1, cutoff=0.5)
    if near:
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {', '.join(choices[:40])}." if choices else "None is declared."


def names_in(text: str) -> list[str]:
    """The names in an expression, other than those of functions and the `e` of `1e3`."""
    return re.findall(rf"(?<![\w.])(?>{NAME.pattern})(?!\s*\()", normalise(text))
