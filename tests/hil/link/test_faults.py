"""The fault injector does what its names say, and the bandwidth check adds up."""

import math
from collections import Counter

import pytest

from mecp_hil.link import wire
from mecp_hil.link.bandwidth import check_bandwidth
from mecp_hil.link.connection import Connection
from mecp_hil.link.faults import Channel, Faults
from mecp_onboard.errors import BadInput

FRAMES = [wire.step(number, 0, 1.0, [number, 2.0]) for number in range(2000)]


def deliveries(seed="0", **faults):
    channel = Channel(Faults(**faults), seed, Counter())
    return [(channel.put(frame, 0.0), channel.take(math.inf))[1] for frame in FRAMES]


def test_a_seed_repeats_its_faults_and_another_does_not():
    faults = {"lose": 0.1, "flip": 0.1, "noise": 0.1}
    assert deliveries("1", **faults) == deliveries("1", **faults) != deliveries("2", **faults)


def test_a_chance_is_the_share_of_frames_hit():
    assert abs(deliveries(lose=0.1).count(b"") - 200) < 4 * math.sqrt(2000 * 0.1 * 0.9)


@pytest.mark.parametrize(("name", "growth"), [("drop", -1), ("duplicate", 1)])
def test_one_byte_is_dropped_or_doubled(name, growth):
    assert {len(data) for data in deliveries(**{name: 1})} == {len(FRAMES[0]) + growth}


def test_a_flip_changes_one_bit():
    for frame, data in zip(FRAMES, deliveries(flip=1), strict=True):
        assert (int.from_bytes(frame) ^ int.from_bytes(data)).bit_count() == 1


def test_a_repeat_is_an_earlier_frame_intact():
    old, new = wire.Deframer().feed(deliveries(repeat=1)[50])
    assert 46 <= old.sequence < new.sequence == 50


def test_a_split_frame_arrives_in_two_pieces():
    channel = Channel(Faults(split=1), "0", Counter())
    channel.put(FRAMES[0], 0.0)
    first, second = channel.take(0.0), channel.take(1.0)
    assert second and first + second == FRAMES[0]


def test_paced_frames_queue_behind_each_other_and_are_then_delayed():
    channel = Channel(Faults(baud=1000, delay=0.5), "0", Counter())
    channel.put(b"x" * 10, 1.0)
    channel.put(b"y" * 20, 1.05)
    arrivals = [channel.take(time) for time in (1.59, 1.61, 1.79, 1.81)]
    assert arrivals == [b"", b"x" * 10, b"", b"y" * 20]


@pytest.mark.parametrize("values", [{"loose": 0.1}, {"lose": 2}, {"flip": math.nan}, {"delay": -1}])
def test_an_unknown_or_impossible_fault_is_refused(values):
    with pytest.raises(BadInput, match=next(iter(values))):
        Faults.named(values)


def test_a_slow_line_is_refused_with_a_baud_rate_that_would_do():
    # 95 bytes of 10 bits each millisecond, with a fifth of it to spare, are 1,187,500 baud.
    with pytest.raises(BadInput, match="8.25 ms.*Use 1500000 baud.*--rate 97 or less"):
        check_bandwidth(4, 2, 115_200, 1000)
    check_bandwidth(4, 2, 1_500_000, 1000)
    check_bandwidth(4, 2, 115_200, 97)


def test_only_a_real_or_paced_line_has_a_rate_to_check():
    assert Connection(port="/dev/ttyUSB0", baud=9600).line_rate() == 9600
    assert Connection(target="local", faults=Faults(baud=4800)).line_rate() == 4800
    assert Connection(target="local").line_rate() is None
    assert Connection(port="/dev/pts/7").line_rate() is None
