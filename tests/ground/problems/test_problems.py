"""Problem files as people write them."""

import codecs
import math
import re

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import mecp
from mecp_ground.problems.loader import load_problem, parse_problem
from support import CART, run_mecp

TEXT = """name = "swing"
states = ["θ", "ω"]
controls = ["u"]
final_time = 2
terminal = ["θ = 1", "ω"]

[parameters]
gamma = 3

[definitions]
pull = "S*sin(θ)"
S = "gamma^2"

[dynamics]
θ = "ω"
ω = "u - pull"
"""
THETA, OMEGA, U, GAMMA = sympy.symbols("θ ω u gamma")


def with_rate(text):
    return parse_problem(TEXT.replace("u - pull", text), "swing.toml")


def test_greek_names_integers_and_definitions_in_any_order_are_read():
    problem = parse_problem(TEXT, "swing.toml")
    assert problem.dynamics == (OMEGA, U - GAMMA**2 * sympy.sin(THETA))
    assert (problem.terminal, problem.final_time) == ((THETA - 1, OMEGA), 2.0)


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
    ids=["mark", "utf-16", "utf-16 unmarked", "utf-32", "crlf", "cr"],
)
def test_the_encoding_and_line_ends_change_nothing(content, tmp_path):
    (tmp_path / "saved.toml").write_bytes(content)
    assert load_problem(tmp_path / "saved.toml").hash == parse_problem(TEXT, "").hash


def test_sympy_builds_the_same_problem_as_a_file():
    rates = [OMEGA, U - GAMMA**2 * sympy.sin(THETA) + sympy.Float(math.pi)]
    made = mecp.Problem(
        name="swing",
        states=[THETA, OMEGA],
        controls=[U],
        final_time=2,
        terminal=[sympy.Eq(THETA, 1), OMEGA],
        parameters={GAMMA: 3},
        dynamics=rates,
    )
    read = with_rate("u - pull + pi")
    for same in (made, parse_problem(made.toml, "")):
        assert (same.dynamics, same.terminal) == (read.dynamics, read.terminal)


@pytest.mark.parametrize(
    "text, value",
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("1 - 2 - 3", -4),
        ("8/4/2", 1),
        ("1e3*.5", 500),
        ("2·3² − 1", 17),
        ("atan2(1, 1)", math.pi / 4),
    ],
)
def test_operators_bind_as_on_paper(text, value):
    assert float(with_rate(text).dynamics[1]) == pytest.approx(value)


@pytest.mark.parametrize("name", ["gamma", "S", "E", "I", "N", "lambda", "pi", "out", "sin", "z"])
def test_any_declared_name_is_a_plain_symbol(name):
    problem = mecp.Problem(
        name='"""\\',
        states=["x"],
        controls=["u"],
        final_time=1,
        terminal=["x"],
        parameters={name: 2},
        dynamics=[f"{name}*u"],
    )
    names, control = {}, [0.0]
    exec(mecp.source(problem)["source"], names)
    names["control"]([0.0, 3.0], control)
    assert control == [3.0]


@pytest.mark.parametrize(
    "old, new, words",
    [
        ("final_time", "final_tim", "line 4.*Did you mean 'final_time'"),
        ("u - pull", "u - pul", "line 16.*'pul' is not declared at character 5.*mean 'pull'"),
        ("u - pull", "u - 2pull", r"Products need a \*"),
        ("u - pull", "floor(u)", "not a function.*Use sin"),
        ("u - pull", "u/0", "division by zero"),
        ("gamma^2", "pull", "defined by itself"),
        ('θ = "ω"\n', "", "add the rate of θ"),
        ('["u"]', '["ω"]', "already declared"),
        ("= 2", "= -2", "positive"),
        ('"swing"', '“swing"', "curly quotes"),
        ("gamma = 3", "gamma = 3\ncontrol_period = 0.1", "above the first"),
        ('"θ = 1"', '"u"', "no control"),
        ("name", "format_version = 2\nname", "Upgrade mecp"),
    ],
)
def test_a_mistake_is_placed_and_its_remedy_given(old, new, words):
    with pytest.raises(mecp.BadInput, match=f"^swing.toml.*{words}"):
        parse_problem(TEXT.replace(old, new), "swing.toml")


def test_a_malformed_file_is_bad_input_on_the_command_line(tmp_path):
    (tmp_path / "bad.toml").write_text(TEXT[:40])
    done = run_mecp("solve", tmp_path / "bad.toml", "--state=0,0", status=2)
    assert "not valid TOML" in done.stderr


@pytest.mark.parametrize(
    "text",
    ["__import__('os').getcwd()", "u.__class__", "exec(u)", "[u for u in θ][0]", "(lambda: u)()"],
)
def test_python_is_not_an_expression(text):
    with pytest.raises(mecp.BadInput, match="dynamics.ω"):
        with_rate(text)


def test_input_past_a_limit_is_refused(tmp_path):
    doubling = "".join(f'd{i + 1} = "d{i}*u + d{i}*θ + d{i}*ω"\n' for i in range(30))
    states = str([f"x{i}" for i in range(33)])
    for text in (
        TEXT + "#" * 2**20,
        TEXT.replace("u - pull", "u+" * 5000 + "u"),
        TEXT.replace("u - pull", "(" * 999 + "u" + ")" * 999),
        TEXT.replace("u - pull", "u^1000"),
        TEXT.replace("[definitions]\n", f'[definitions]\nd0 = "u"\n{doubling}'),
        TEXT.replace('["θ", "ω"]', states),
    ):
        (tmp_path / "large.toml").write_text(text)
        with pytest.raises(mecp.BadInput, match="limit"):
            load_problem(tmp_path / "large.toml")


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from([*"uθ09.+-*/^(), ", "sin(", "sqrt(", "log(", "1e308", "pull"])))
def test_any_expression_is_read_or_refused_by_its_key(tokens):
    try:
        assert with_rate("".join(tokens)).dynamics[1].free_symbols <= {THETA, U, GAMMA}
    except mecp.BadInput as error:
        assert re.match("swing.toml, line 16: dynamics.ω: ", str(error))


def test_init_writes_a_problem_whose_comments_are_valid_too_and_replaces_nothing(tmp_path):
    path = tmp_path / "new.toml"
    mecp.init(path)
    uncommented = re.sub(r"(?m)^# (?=\[\w+\]|\w+ = )", "", path.read_text())
    assert parse_problem(uncommented, "").limits == {"torque": (-5, 5)}
    with pytest.raises(mecp.BadInput, match="exists"):
        mecp.init(path)


def test_init_starts_from_a_built_in_problem(tmp_path):
    mecp.init(tmp_path / "mine.toml", start_from="mars_landing")
    assert (tmp_path / "mine.toml").read_text() == load_problem("mars_landing").toml
    with pytest.raises(mecp.BadInput, match="mars_landing"):
        mecp.init(tmp_path / "other.toml", start_from="mars_lander")
    assert not (tmp_path / "other.toml").exists()


def test_a_name_may_hold_joined_emoji_but_not_only_what_joins_them():
    astronaut, text = "\U0001f469\u200d\U0001f680", CART.read_text()
    assert parse_problem(text.replace('"cart"', f'"{astronaut}"'), "p").name == astronaut
    for hidden in ("\u200d", "a\u202eb", "a\u2028b"):
        with pytest.raises(mecp.BadInput, match="visible characters"):
            parse_problem(text.replace('"cart"', f'"{hidden}"'), "p")


@pytest.mark.parametrize("typed, meant", [("=<", "<="), ("=>", ">="), ("< =", "<=")])
def test_a_comparison_that_is_mistyped_is_put_right(typed, meant):
    with pytest.raises(mecp.BadInput, match=f"write {meant}, not '{typed}'"):
        parse_problem(CART.read_text() + f'constraints = ["v {typed} 2"]', "p")
