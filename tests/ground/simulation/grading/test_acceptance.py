"""Default tolerances against moves whose size has a closed form."""

import math

import pytest

import mecp
from mecp_ground.problems.loader import built_in, examples, load_problem
from mecp_ground.simulation.grading.acceptance import criteria_of
from mecp_ground.simulation.grading.doubts import caveats_of
from mecp_ground.simulation.grading.moves import moves_of
from support import ROOT

pytestmark = pytest.mark.integration


def problem(**keys):
    """Rest to rest from x = 1000 in 100 s, whose peak speed is 1.5 x / T = 15."""
    cart = {
        "name": "cart",
        "states": ["x", "v"],
        "controls": ["u"],
        "final_time": 100.0,
        "control_period": 0.1,
        "dynamics": {"x": "v", "v": "u"},
        "terminal": ["x", "v"],
        "envelope": {"x": 1000, "v": 0},
    }
    return mecp.Problem(**cart | keys)


def test_each_expression_may_miss_by_a_ten_thousandth_of_its_own_move():
    criteria = criteria_of(problem())
    assert criteria.terminal_tolerances == (0.1, 0.0015)
    assert criteria.limits() == {"terminal_error": 0.1, "effort_excess": 0.01}


def test_a_long_period_widens_the_share_to_its_own_square():
    assert criteria_of(problem(control_period=10.0)).terminal_tolerances == (10, 0.15)


def test_an_unstable_plants_coasting_does_not_widen_the_default():
    envelope = {"x": [-0.1, 0.1], "v": [-0.1, 0.1]}
    rates = {"x": "v", "v": "9.8*x + u"}
    upright = problem(dynamics=rates, final_time=4.0, control_period=0.01, envelope=envelope)
    # The optimum follows the stable mode, on which |v| = 3.13 |x|, and |x| stays near 0.1.
    assert 1e-6 < criteria_of(upright).terminal_error < 1e-4 * math.hypot(0.12, 3.13 * 0.12)


def test_a_stiff_plants_default_is_of_its_move():
    keys = {"states": ["x"], "dynamics": {"x": "u - 100*x"}, "terminal": ["x - 1"]}
    lag = problem(**keys, final_time=1.0, control_period=0.001, envelope={"x": [0, 0.1]})
    assert criteria_of(lag).terminal_error == pytest.approx(1e-4, rel=0.06)


def test_a_move_that_swings_wide_does_not_widen_the_default():
    # It starts at the target at 1 m/s and would coast to 100 m, but need not turn back before 14.8.
    assert criteria_of(problem(envelope={"x": 0, "v": 1})).terminal_tolerances == (0.0015, 0.0001)
    # Done in 0.1 s, the move peaks at 15 m/s, while the miss that it mends is 1.
    quick = problem(final_time=0.1, control_period=1e-4, envelope={"x": 1, "v": 0})
    assert criteria_of(quick).terminal_tolerances == (1e-4, 1e-4)


@pytest.mark.parametrize(
    ("rate", "move"),
    [
        # The effort that moves x by d in the time T is d^2 / T, and would move y by this much.
        ("w/100", 1e-3 / 100),
        ("(w - 100*y)/100", 1e-3 / 100 * math.sqrt((1 - math.exp(-8)) / 8)),
        ("y + w/100", 1e-3 / 100 * math.sqrt((math.e**2 - 1) / 2)),  # over one time constant
    ],
)
def test_an_expression_that_never_moves_gets_the_move_that_it_could_make(rate, move):
    rates = {"x": "u", "y": rate}
    keys = {"states": ["x", "y"], "controls": ["u", "w"], "dynamics": rates, "terminal": ["x", "y"]}
    plane = problem(**keys, final_time=4.0, control_period=0.01, envelope={"x": -1e-3, "y": 0})
    assert criteria_of(plane).terminal_tolerances == pytest.approx(
        (1e-7, 1e-4 * move), rel=0.04, abs=0
    )


def test_an_envelope_at_the_target_has_only_the_units_to_go_by():
    assert criteria_of(problem(envelope={"x": 0, "v": 0})).terminal_tolerances == (1e-4, 1e-4)


def test_the_typical_effort_is_the_median_optimal_one():
    found = moves_of(problem(envelope={"x": [500, 1500], "v": 0})).effort
    assert found == pytest.approx(12 * 1000**2 / 100**3, rel=2e-3)


def test_a_curved_domain_is_held_to_its_least_slope_at_the_target():
    # There x v changes with x by the speed of arrival, 1.5 x / T, which is 7.5 at the least.
    curved = problem(terminal=["x"], domain=["x*v < 1"], envelope={"x": [-1000, -500], "v": 0})
    assert criteria_of(curved, 2.0).domain_tolerances == pytest.approx((2 * 7.5 - 1,))


def test_the_domain_may_be_left_by_what_a_passing_miss_makes_it():
    fenced = problem(domain=["2*x > 0", "x - 100*v > 0"])
    assert criteria_of(fenced).domain_tolerances == pytest.approx((0.2, 0.1 + 0.15))
    assert criteria_of(fenced, 3.0).domain_tolerances == pytest.approx((6, math.hypot(3, 300)))


def test_a_loose_terminal_limit_does_not_loosen_a_wall_that_no_passing_miss_reaches():
    walled = problem(domain=["x > -500"])
    assert criteria_of(walled, 400.0).domain_tolerances == pytest.approx((1e-4 * 1000,))
    assert criteria_of(walled, 600.0).domain_tolerances == pytest.approx((100,))


def test_a_domain_of_a_free_state_may_be_left_by_a_share_of_its_move():
    # With v free the optimum ends at its peak speed, 1.5 x / T.
    assert criteria_of(problem(terminal=["x"], domain=["v > -20"])).domain_tolerances == (0.0015,)


def test_an_argument_comes_before_the_file_and_the_file_before_the_default():
    given = problem(acceptance={"terminal_error": 2.0, "effort_excess": 0.5})
    assert criteria_of(given).limits() == {"terminal_error": 2.0, "effort_excess": 0.5}
    assert criteria_of(given, 3.0, 0.25).limits() == {"terminal_error": 3.0, "effort_excess": 0.25}
    assert criteria_of(given, 3.0).terminal_tolerances == (3.0, 3.0)
    for wrong in (0, -1, math.nan, "1"):
        with pytest.raises(mecp.BadInput, match="positive number"):
            criteria_of(given, effort_excess=wrong)


def test_a_state_that_only_thrust_can_move_does_not_widen_the_others_defaults():
    hover = load_problem(ROOT / "examples" / "problems" / "hover.toml")
    _, height, _, climb, tilt = criteria_of(hover).terminal_tolerances
    # It climbs at most 1.5 m in 2 s, and a tilt of 0.3 rad would carry it 3 m sideways and stop it.
    assert height <= 1.5e-4 and climb < 1.5e-4 and tilt < 0.3e-4


def test_a_filters_sigma_widens_no_constraint_and_is_named_where_it_sets_a_tolerance():
    keys = {"name": "dock", "states": ["x", "v"], "controls": ["u"], "dynamics": ["v", "u"]}
    keys |= {"terminal": ["x", "v"], "constraints": ["x >= 0"], "envelope": {"x": [1, 2], "v": 0}}
    keys |= {"final_time": 2.0, "control_period": 0.01}
    noise = {"sensors": {"x": 0.1, "v": 0.1}}
    exact, noisy = criteria_of(mecp.Problem(**keys)), criteria_of(mecp.Problem(**keys, **noise))
    assert noisy.terminal_tolerances[0] > 20 * exact.terminal_tolerances[0]
    assert noisy.margin_tolerances == exact.margin_tolerances
    assert caveats_of([], noisy)[0].startswith("no terminal tolerance was stated")
    stated = criteria_of(mecp.Problem(**keys, **noise, acceptance={"tolerances": [1, 1]}))
    assert caveats_of([], exact) == caveats_of([], stated) == []


@pytest.mark.parametrize("name", [*built_in(), *examples()])
def test_every_noisy_model_and_example_states_its_tolerances(name):
    problem = load_problem(examples().get(name, name))
    assert problem.acceptance.tolerances or not problem.has_estimator
