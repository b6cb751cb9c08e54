"""Starts from CSV files, as spreadsheets and people save them."""

import pytest

import mecp
from mecp_ground.problems.loader import load_problem
from mecp_ground.simulation.starts import read_starts
from support import CART


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "starts.csv").write_bytes(text.encode(encoding))
        starts = read_starts(tmp_path / "starts.csv", load_problem(CART))
        return [starts.states.tolist(), starts.times.tolist(), *starts.warnings]

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "x,v\n1.5,-0.25\n2,0\n",
        "x;v\r\n1,5;-0,25\r\n2;0\r\n",
        "x\tv\n1.5\t−0.25\n2\t0",
        'V, X, note\n"-0,25", "1,5", first\n0, 2, "a, b"\n',
        "Starts, for x and v\n\nx,v\n\n1.5,-2.5e-1\n,\n# spare\n2,0\n\n",
        "x,v\n#####\n1.5,-0.25\n#1.75,0\n#spare, unused\n2,0\n",
        "x,v,x (final)\n1.5,-0.25,0\n2,0,0\n",
        "sep=;\nx;v;\n1.5;-0.25;\n2;0;\n",
        "# x v\n1.5   -0.25\n2 0\n",
        "% x v\n1.5 -0.25\n2 0\n",
        "%time,field.header.frame_id,field.v,field.x\n17000000001,map,-0.25,1.5\n17000000002,,0,2\n",
        "%time,field.x,field.goal.x,field.v\n1,1.5,9,-0.25\n2,2,9,0\n",
        "%TIME,FIELD.X,FIELD.V\n1,1.5,-0.25\n2,2,0\n",
        "```csv\nx,v\n1.5,-0.25\n2,0\n```\n",
        "x,field.x,v\n1.5,9,-0.25\n2,9,0\n",
    ],
)
def test_every_dialect_gives_the_same_starts(read, text, encoding):
    assert read(text, encoding) == [[[1.5, -0.25], [2, 0]], [1, 1]]


@pytest.mark.parametrize(
    "top, units",
    [
        ("x,v\nkm,km/h", "x in km, v in km/h"),
        ("x,v,note\n[km],1/s", "x in [km], v in 1/s"),
        ("x,v\n-,°/s", "v in °/s"),
        ("x [km],V(m/s)", "x in km, v in m/s"),
    ],
)
def test_units_are_accepted_and_said_not_to_be_converted(read, top, units):
    states, _, warning = read(top + "\n1.5,-0.25,\n")
    assert states == [[1.5, -0.25]] and f"({units}), which are not converted" in warning


@pytest.mark.integration
def test_a_result_warns_of_units(tmp_path):
    (tmp_path / "starts.csv").write_text("h,s,vh,vs\nft,ft,ft/s,ft/s\n2300,-7800,-38,145\n")
    for fly, options in (
        (mecp.simulate, {}),
        (mecp.hil, {"target": "local", "out": tmp_path / "r"}),
    ):
        units, ground = fly("lunar_landing", starts=tmp_path / "starts.csv", **options)["warnings"]
        assert "h in ft" in units and "left the domain h > 0" in ground


@pytest.mark.parametrize("x", ["field.pose.position.x", ".pose.x", "/odom/pose/x"])
def test_a_state_found_by_the_end_of_a_ros_path_is_said_to_be(read, x):
    states, _, warning = read(f"%time,{x},field.v\n1,1.5,-0.25\n")
    assert states == [[1.5, -0.25]] and f": x from {x}. Check" in warning


def test_a_start_may_have_its_own_time_to_go(read):
    assert read("Time to go,x,v\n0.5,1,0\n") == [[[1, 0]], [0.5]]


@pytest.mark.parametrize(
    "text, words",
    [
        ("1.5,0\n", "no header"),
        ("1e-3,2.E5\n", "no header"),
        ("pos,vel\n1.5,0\n", "names a state: it begins 'pos,vel'. Head the columns x,v"),
        ("%time,field.a.x,field.b.x,field.v\n1,2,3,4\n", "2 columns for x: field.a.x, field.b.x"),
        ("%time,field.x,field.w\n1,2,3\n", "no column for the state v.*field.w"),
        ("x,v\n", "no starts"),
        ("x,v\nm,m/s\n", "no starts"),
        ("x,v\nNaN,n/a\n1,0\n", "line 2, column x"),
        ("x,v\n1 m,0 m/s\n1,0\n", "line 2, column x"),
        ("x,v\n1,0\nm,m/s\n", "line 3, column x"),
        ("x,w\n1,0\n", "no column for the state v"),
        ("x,v,X\n1,0,2\n", "2 columns for x"),
        ("x,v\n1,5,0,25\n", "line 2: 4 values under 2 headings"),
        ("x,v\n1,0\n1,nan\n", "line 3, column v"),
        ("x,v\n1,0\n#DIV/0!,0\n", "line 3, column x: '#DIV/0!'"),
        ("x;v\n#NV;0\n1;0\n", "line 2, column x: '#NV'"),
        ("x,v\n1,0\n#####,0\n", "line 3, column x"),
        ("x;v\n1.300;0\n", "ambiguous"),
        ("x,v,tgo\n1,0,0.5\n", "time_to_go"),
        ("x,v,time_to_go\n1,0,2\n", "at most the final time"),
        pytest.param("x,v\n" + "1,0\n" * 100_001, "limit of 100,000", id="too many"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, text, words):
    with pytest.raises(mecp.BadInput, match=words):
        read(text)
