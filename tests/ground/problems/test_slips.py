"""Problem files that were mistyped, pasted from a page, or made to exhaust the parser."""

import re
import tomllib
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mecp
from mecp_ground.problems.loader import built_in, examples, load_problem, parse_problem
from mecp_ground.problems.misplaced import TOP_KEYS

TEXT = """\
name = "drop"  # it's “light”, so − is kept
states = ["h", "v"]
controls = ["u"]
final_time = 2
terminal = [
  "h",
  "v",
]

[parameters]
g = 9.81

[dynamics]
h = "v"
v = "u - g"

[envelope]
h = [7.8, 11.8]
v = [-1.5, 0]
"""


def refusal(text):
    with pytest.raises(mecp.BadInput) as caught:
        parse_problem(text, "drop.toml")
    return str(caught.value)


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("9.81", "9,81", 11, "decimal mark is a point, not a comma. Write 9.81"),
        ("9.81", "-9,81e-3", 11, "Write -9.81e-3"),
        ("9.81", "9,810", 11, "Write 9.810 for a decimal, or 9810 for thousands"),
        ("9.81", "1,737,400", 11, "takes no commas"),
        ("9.81", "1 737 400", 11, "no spaces"),
        ("[parameters]\ng = 9.81", "parameters = { g = 9,81 }", 10, "Write 9.81"),
        ("[7.8, 11.8]", "[7,8, 11,8]", 18, "two numbers, [low, high], not 4. If these are decimal"),
        ("[7.8, 11.8]", "[7,8,11,8]", 18, "write [7.8, 11.8]"),
        ("[-1.5, 0]", "[-0,5, 0]", 19, "write [-0.5, 0]"),
        ("[-1.5, 0]", "[0,05, 0,1]", 19, "Write 0.05"),
        ("[7.8, 11.8]", "[7,8; 11,8]", 18, "no semicolons"),
        ("9.81", "9.81\ng = 1.62", 12, "key g is given twice, first on line 11"),
        ("\n[par", 'terminal = [\n"h"]\n[par', 9, "terminal is given twice, first on line 5"),
        ("[envelope]", "[parameters]", 17, "table parameters is given twice, first on line 10"),
        ("= 2", "= 2\nenvelope = { h = 1 }", 18, "table envelope is given twice, first on line 5"),
        ("= 2", "= 2\nlimits = { u = 1, u = 2 }", 5, "twice in these braces"),
        ('"h", "v"]', '"h", "v"', 2, "[ is never closed. Add ]"),
        ('"v",\n]', '"v",', 5, "[ is never closed"),
        ("0]\n", "0\n", 19, "[ is never closed"),
        ("0]\n", "0", 19, "[ is never closed"),
        ("[dynamics]", "[dynamics", 13, "lacks its closing ]"),
        ("[dynamics]", "dynamics]", 13, "lacks its opening ["),
        ("[dynamics]\n", "[dynamics] ", 13, "line to itself"),
        ('["u"]', '["u"]]', 3, "] closes no bracket"),
        ('["u"]', '"u"]', 3, "] closes no bracket"),
        ("= 2", "= 2\nlimits = { u = 1", 5, "must close on its own line"),
        ('"u - g"', '"u - g', 15, 'a quote (") has no partner'),
        ('"u - g"', 'u - g"', 15, 'a quote (") has no partner'),
        ('"u - g"', "'u - g", 15, "a quote (') has no partner"),
        ('"u - g"', '"""u - g', 15, 'a quote (""") has no partner'),
        ('["h", "v"]', '["h, "v"]', 2, "has no partner"),
        ('"u - g"', '“u - g"', 15, "curly quotes"),
        ('"u - g"', '"u - g”', 15, "curly quotes"),
        ('"u - g"', "u - g", 15, "need quotes"),
        ('"u - g"', "2*u - g", 15, "arithmetic is read only in quotes"),
        ('["u"]', "[u]", 3, "need quotes"),
        ('  "v",', "  v,", 7, "need quotes"),
        ('"u - g"', '"u" - g', 15, "more after the closing quote"),
        ('"u - g"', '"u - \\sin(h)"', 15, "backslash"),
        ("9.81", "9.81  // Earth's", 11, "// does not begin a comment. Use #"),
        ("9.81", "9.81 % gravity", 11, "% does not begin a comment"),
        ("g = ", "% gravity\ng = ", 11, "% does not begin a comment"),
        ("g = ", "; gravity\ng = ", 11, "; does not begin a comment"),
        ("g = ", "/* gravity */\ng = ", 11, "/* does not begin a comment"),
        ('  "v",', '  "v", // at rest', 7, "// does not begin a comment"),
        ("9.81", "5%", 11, "no %. Write a fraction"),
        ("9.81", "5 %", 11, "no %. Write a fraction"),
        ("9.81", "9.81;", 11, "no semicolons"),
        ("9.81", "9.81,", 11, "nothing to separate"),
        ("9.81", "9.81 m/s^2", 11, "no unit"),
        ("9.81", ".81", 11, "Write 0.81"),
        ("-1.5", "-.5", 19, "Write -0.5"),
        ("9.81", "9.", 11, "Write 9.0"),
        ("9.81", "09.81", 11, "may not begin with 0"),
        ("9.81", "9.81D-3", 11, "with e"),
        ("9.81", "9" * 5000, 11, "too long"),
        ("9.81", "", 11, "value is missing"),
        ("9.81", "None", 11, "Leave the key out"),
        ("-1.5", "-Inf", 19, "written -inf"),
        ("[7.8, 11.8]", "[7.8 11.8]", 18, "comma is missing"),
        ('["h", "v"]', '["h" "v"]', 2, "comma is missing"),
        ('  "h",', '  "h"', 7, "comma is missing"),
        ("[7.8, 11.8]", "(7.8, 11.8)", 18, "square brackets"),
        ("[7.8, 11.8]", "7.8, 11.8", 18, "square brackets"),
        ("[7.8, 11.8]", "{7.8, 11.8}", 18, "square brackets"),
        ("[7.8, 11.8]", "[7.8，11.8]", 18, "U+FF0C fullwidth comma. Write , in"),
        ("g = ", "g: ", 11, "one ="),
        ("g = ", "g == ", 11, "one ="),
        ("g = ", "g ", 11, "Add the ="),
        ("final_time", "final time", 4, "Join its words"),
        ('h = "v"', 'dh/dt = "v"', 14, "For the rate of x"),
        ('h = "v"', 'h\' = "v"', 14, "For the rate of x"),
        ('"v"\nv', '"v" v', 14, "line of its own"),
        ("= 2", "= 2\nlimits = { θ = 1 }", 5, "key needs quotes"),
        ("name", "Here's the file:\n```toml\nname", 1, "put # before a remark"),
        ("name", "<!DOCTYPE html>\nname", 1, "HTML"),
        ("g = ", "<<<<<<< HEAD\ng = ", 11, "merge conflict"),
        ("9.81\n", "9.81\u2028", 11, "U+2028 line separator"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_each_slip_is_given_its_own_line_and_cause(old, new, line, words):
    assert old in TEXT
    said = refusal(TEXT.replace(old, new, 1))
    assert re.match(rf"drop.toml, line {line}\b", said) and words in said


@pytest.mark.parametrize(
    "pasted",
    [
        f"```toml\n{TEXT}```\n",
        f"~~~\n{TEXT}~~~",
        TEXT.replace(" = ", "\xa0=\u202f").replace('  "', '\u2003\xa0"'),
        TEXT.replace("[parameters]", "\u200b[parameters]\ufeff"),
        TEXT.replace("-1.5", "−1.5"),
        TEXT.replace("-1.5", "–1.5"),
        re.sub('"(.*?)"', r"“\1”", TEXT),
        re.sub('"(.*?)"', r"‘\1’", TEXT),
    ],
    ids=["fence", "tildes", "spaces", "invisible", "minus", "dash", "curly", "single curly"],
)
def test_what_pasting_does_to_a_file_is_undone(pasted):
    assert parse_problem(pasted, "drop.toml").toml == TEXT


def test_a_fence_counts_as_a_line_and_strings_are_left_alone():
    assert ", line 12 " in refusal(f"```toml\n{TEXT.replace('9.81', '9,81')}```\n")
    assert parse_problem(TEXT.replace("drop", "“a\xa0−1”"), "").name == "“a\xa0−1”"


def test_every_shipped_problem_keeps_its_text_and_gets_no_warning(capsys):
    for path in [*examples().values(), *(each / "problem.toml" for each in built_in().values())]:
        keys = tomllib.loads(load_problem(path).toml)
        assert keys == tomllib.loads(path.read_text(encoding="utf-8"))
    assert capsys.readouterr().err == ""


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, len(TEXT)),
    st.integers(0, 3),
    st.lists(st.sampled_from([*"[]{}\"'=,.#\n\\ 1x%“\0\3", '"""', "\r", "[dynamics]"]), max_size=3),
)
def test_any_damage_is_read_or_refused(at, cut, added):
    try:
        parse_problem(TEXT[:at] + "".join(added) + TEXT[at + cut :], "drop.toml")
    except mecp.BadInput as error:
        assert re.match(r"drop.toml(, line \d+|: )", str(error))


DOTS = "a." * 20_000 + "a"


@pytest.mark.parametrize(
    "added",
    [
        f"{DOTS} = 1",
        f"[{DOTS}]",
        f"[[{DOTS}]]",
        f"b = {{ {DOTS} = 1 }}",
        "'a' . \"a\" . " * 4_000 + "a = 1",
        "b = " + "[" * 400 + "]" * 400,
        "b = " + "{b=" * 300 + "1" + "}" * 300,
        "".join(f"b{i}.a.a=1\n" for i in range(20_000)),
    ],
    ids=["key", "table", "tables", "inline", "quoted", "lists", "braces", "many"],
)
def test_what_would_exhaust_the_parser_is_refused_before_it(added):
    tracemalloc.start()
    try:
        assert re.match(r"drop.toml, line \d+: .* over the limit of", refusal(TEXT + added))
        assert tracemalloc.get_traced_memory()[1] < 100 * (len(added) + 10_000)
    finally:
        tracemalloc.stop()


def test_dots_and_brackets_in_strings_and_comments_do_not_count():
    noise = "a." * 20 + "[" * 20
    assert parse_problem(TEXT.replace("drop", noise) + f"# {noise}", "").name == noise
    assert len(refusal(f'{TEXT}"{DOTS}" = 1')) < 500


MORE = """
[definitions]
weight = "g"
[monitors]
height = "h"
[limits]
u = [0, 20]
[cost]
running = "u^2"
[[sampling.extra]]
h = 1
v = 1
[training]
steps = 1
"""


@pytest.mark.parametrize("table", re.findall(r"(?m)^\[.*", TEXT + MORE))
@pytest.mark.parametrize(
    "entry",
    [
        "reserve = 0.2",
        "Reserve = 0.2",
        "final_time = 3",
        "control_period = 0.1",
        "format_version = 1",
        'constraints = ["h > 0"]',
        'stop_when = "h < 0"',
        "sensors = { h = 0.1 }",
    ],
)
def test_a_key_under_any_table_is_told_to_move(table, entry, capsys):
    text = (TEXT + MORE).replace(table, f"{table}\n{entry}")
    line, key = text.split("\n").index(table) + 2, entry.split()[0].lower()
    assert key in TOP_KEYS
    spare = key in ("reserve", "final_time", "format_version")
    if spare and table in ("[parameters]", "[definitions]"):  # as a stored model's problem may be
        problem = parse_problem(text, "drop.toml")
        assert (problem.reserve, problem.final_time, problem.toml) == (None, 2, text)
        said = capsys.readouterr().err.removeprefix("mecp: warning: ")
    else:
        said = refusal(text)
    assert re.match(rf"drop.toml, line {line}: .*move this line above the first \[table]", said)


def test_a_required_key_that_is_only_under_a_table_is_told_to_move():
    text = TEXT.replace('name = "drop"', "").replace("g = ", 'name = "drop"\ng = ')
    assert "line 11: parameters.name: move this line" in refusal(text)


@pytest.mark.parametrize("name", ["reserve", "control_period", "domain", "cost", "name"])
def test_a_name_of_the_authors_own_may_be_that_of_a_key(name, capsys):
    assert parse_problem(re.sub(r"\bg\b", name, TEXT), "").parameters == {name: 9.81}
    assert parse_problem(re.sub(r"\bh\b", name, TEXT), "").states == (name, "v")
    assert name in parse_problem(f'{TEXT}[monitors]\n{name} = "h"', "").monitors
    assert capsys.readouterr().err == ""
