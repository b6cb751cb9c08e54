"""The target's framing, against the cobs package and zlib."""

import zlib

import numpy as np
import pytest
from cobs import cobs
from hypothesis import given, settings
from hypothesis import strategies as st

from mecp_onboard.link import framing

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)
bodies = st.binary(min_size=5, max_size=1020)
# Lengths on both sides of each full COBS block, and of the largest body.
EDGE_LENGTHS = [5, *range(248, 257), *range(502, 511), 1012, 1019, 1020]
CANARY = 0xA5


def reference(body):
    return b"\0" + cobs.encode(body + zlib.crc32(body).to_bytes(4, "little")) + b"\0"


class Buffers:
    def __init__(self):
        self.words = np.full(framing.WORDS, CANARY, np.uint32)
        self.octets = np.full(framing.OCTETS + 64, CANARY, np.uint8)
        framing.start(self.words)

    def enframe(self, body):
        self.octets[framing.INBOX : framing.INBOX + len(body)] = list(body)
        framing.enframe(self.words, self.octets, framing.INBOX, len(body))
        return self.octets[: self.words[framing.OUTBOX_LENGTH]].tobytes()

    def deframe(self, *chunks):
        found = []
        for chunk in chunks:
            data = np.frombuffer(bytearray(chunk), np.uint8)
            while length := framing.deframe(self.words, self.octets, data, len(data)):
                found.append(self.octets[framing.INBOX : framing.INBOX + length].tobytes())
        assert (self.octets[framing.OCTETS :] == CANARY).all()
        return found


@seeded
@given(bodies)
def test_a_frame_is_the_cobs_code_of_the_body_and_its_crc(body):
    assert Buffers().enframe(body) == reference(body)


@pytest.mark.parametrize("fill", [b"\0", b"\x01", b"\xff"])
def test_bodies_at_the_edges_of_cobs_blocks_make_the_round_trip(fill):
    for length in EDGE_LENGTHS:
        frame = Buffers().enframe(fill * length)
        assert frame == reference(fill * length)
        assert len(frame) <= framing.MAX_FRAME
        assert Buffers().deframe(frame) == [fill * length]


@seeded
@given(st.lists(bodies, max_size=4), st.integers(1, 300))
def test_frames_are_found_however_the_stream_is_cut(sent, size):
    stream = b"".join(map(reference, sent))
    chunks = [stream[start : start + size] for start in range(0, len(stream), size)]
    assert Buffers().deframe(*chunks) == sent


@seeded
@given(st.binary(max_size=3000), bodies)
def test_the_first_frame_after_garbage_is_received(garbage, body):
    assert Buffers().deframe(garbage, reference(body)) == [body]


def test_no_flipped_dropped_or_doubled_byte_gets_through():
    frame, buffers = reference(bytes(range(20)) + bytes(8) + b"\xff" * 18), Buffers()
    for place in range(1, len(frame) - 1):
        before, byte, after = frame[:place], frame[place], frame[place + 1 :]
        flips = [bytes([byte ^ 1 << bit]) for bit in range(8)]
        for damage in (b"", bytes([byte, byte]), *flips):
            assert buffers.deframe(before + damage + after) == []
    assert len(buffers.deframe(frame)) == 1


@pytest.mark.parametrize("length", [0, 4, 1021, 5000])
def test_a_body_of_the_wrong_size_is_discarded_despite_its_crc(length):
    assert Buffers().deframe(reference(b"x" * length), reference(b"after")) == [b"after"]


def test_a_longest_body_with_more_behind_it_is_discarded():
    whole = cobs.decode(reference(b"x" * 1020)[1:-1])
    for extra in (b"x", b"\0", b"x" + whole[-1:], b"x" * 300):
        overlong = b"\0" + cobs.encode(whole + extra) + b"\0"
        assert Buffers().deframe(overlong, reference(b"after")) == [b"after"]


def test_a_field_is_four_little_endian_bytes_at_any_address():
    octets = np.full(9, CANARY, np.uint8)
    framing.store32(octets, 3, 0xF1E2D3C4)
    assert list(octets) == [CANARY] * 3 + [0xC4, 0xD3, 0xE2, 0xF1] + [CANARY] * 2
    assert framing.load32(octets, 3) == 0xF1E2D3C4
