"""The target's side of docs/reference/protocol.md, driven by the host's independent codec."""

import math
import re
import struct

import numpy as np
import pytest

from mecp_hil.link import wire
from mecp_onboard.link import protocol, session
from mecp_onboard.status import Status
from support import ROOT

PAGE = (ROOT / "docs" / "reference" / "protocol.md").read_text()
STATE = (0.25, -0.5, 0.0, 0.0)
NONCE = b"ABCDEFGH"


def octets(content):
    return np.frombuffer(bytearray(content), np.uint8)


class Shell:
    """Notes each step, and always commands (0.5, -1), with 7.25 to go if asked."""

    def __init__(self, options=0, text=b"runtime=native\n"):
        self.buffers = np.zeros(session.WORDS, np.uint32), np.zeros(session.OCTETS, np.uint8)
        self.request, self.reply = np.zeros(5), np.array([0, math.nan, 0, 0.5, -1, 7.25])
        self.steps, self.nanoseconds = [], 1500
        session.start(*self.buffers, 4, 2, options, octets(range(32)), octets(text), len(text))

    def raw(self, data):
        (words, buffer), sent = self.buffers, b""
        request, reply = self.request.view(np.uint8), self.reply.view(np.uint8)
        while action := session.receive(words, buffer, octets(data), len(data), request):
            if action != session.SEND:
                self.steps.append((action, *self.request))
                session.answer(words, buffer, self.reply, reply, self.nanoseconds)
            sent += buffer[: words[session.OUTBOX_LENGTH]].tobytes()
        return sent

    def send(self, *frames):
        return wire.Deframer().feed(self.raw(b"".join(frames)))


def opened(sequence=100):
    shell = Shell()
    shell.send(wire.hello(sequence, NONCE, False))
    return shell


def step(sequence, run=1):
    return wire.step(sequence, run, 1.0, STATE)


def test_the_pages_example_is_what_both_ends_send():
    hello, welcome, request, command = map(
        bytes.fromhex, re.findall(r"```hex\n(.*?)```", PAGE, re.S)
    )
    shell = Shell()
    assert hello == wire.hello(0x01020304, NONCE, False)
    assert request == step(0x01020305)
    assert shell.raw(hello) == welcome
    assert shell.raw(request) == command
    assert shell.steps == [(session.NEW_RUN, 1.0, *STATE)]
    assert (len(request), len(command)) == wire.frame_sizes(4, 2) == (21 + 8 * 4, 26 + 8 * 2)


def test_the_page_lists_every_status_by_its_number():
    listed = re.findall(r"^\| (\d+) \| `([A-Z_]+)` \|", PAGE, re.M)
    assert {name: int(number) for number, name in listed} == {s.name: s.value for s in Status}


def test_a_welcome_returns_every_byte_value_and_at_most_the_longest_text():
    shell = Shell(session.USES_TFLITE, b"key=" + b"v" * 600)
    (reply,) = shell.send(wire.hello(7, NONCE, False, bytes(range(256))))
    assert wire.parse_welcome(reply.payload) == wire.Welcome(
        NONCE, bytes(range(32)).hex(), 4, 2, False, "tflite", bytes(range(256)), {"key": "v" * 508}
    )


@pytest.mark.parametrize(
    ("options", "asked", "refines"),
    [
        (0, True, False),
        (session.REFINE_ON_REQUEST, False, False),
        (session.REFINE_ON_REQUEST, True, True),
        (session.ALWAYS_REFINE, False, True),
    ],
)
def test_refinement_is_on_if_forced_or_both_wanted_and_possible(options, asked, refines):
    shell = Shell(options)
    (reply,) = shell.send(wire.hello(7, NONCE, asked))
    assert wire.parse_welcome(reply.payload).refine == refines
    assert shell.buffers[0][session.REFINING] == refines


def test_a_command_carries_the_reply_and_a_saturating_time():
    shell = opened()
    shell.reply[:3], shell.nanoseconds = (Status.LIMITED, 1e-9, 1), 10**10
    (reply,) = shell.send(step(101))
    assert wire.parse_command(reply.payload, 2)[:5] == (5, 1, 2**32 - 1, 1e-9, (0.5, -1.0))


def test_a_free_final_time_is_announced_and_its_time_to_go_follows_the_controls():
    shell = Shell(session.FREE_TIME)
    (welcome,) = shell.send(wire.hello(100, NONCE, False))
    assert welcome.payload[1] == 0b100 and wire.parse_welcome(welcome.payload).free_time
    sent = shell.raw(step(101))
    (reply,) = wire.Deframer().feed(sent)
    assert reply.payload[14:] == struct.pack("<3d", 0.5, -1, 7.25)
    assert len(sent) == wire.frame_sizes(4, 2, True)[1] == 34 + 8 * 2
    assert wire.parse_command(reply.payload, 2, True)[4:] == ((0.5, -1.0), 7.25)
    shell.reply[5] = 0.0
    assert shell.raw(step(101)) == sent


def test_a_repeated_step_gets_the_same_reply_without_stepping():
    shell = opened()
    first = shell.raw(step(101))
    shell.reply[3], shell.nanoseconds = 9.0, 1
    shell.send(wire.frame(0x33, 0, b""), wire.hello(100, NONCE, False))
    assert shell.raw(step(101)) == first
    assert len(shell.steps) == 1


@pytest.mark.parametrize("start", [100, 2**32 - 2, 2**31 - 2])
def test_only_steps_within_the_window_ahead_are_taken(start):
    shell = opened(start)
    offsets = [0, 1, 5, 3, 1, 5 + 65536, 5 + 65535, -1]
    replies = shell.send(*(step((start + offset) % 2**32) for offset in offsets))
    assert [(reply.sequence - start) % 2**32 for reply in replies] == [1, 5, 5 + 65535]


def test_a_repeated_hello_does_not_let_old_steps_in_again():
    shell = opened()
    shell.send(step(101), step(102), wire.hello(100, NONCE, False), step(101))
    assert len(shell.steps) == 2


def test_a_run_begins_with_a_new_number_or_a_new_session():
    shell = opened()
    shell.send(step(101, run=0), step(102, run=0), step(104, run=1), step(105, run=1))
    shell.send(wire.hello(50, b"12345678", False), step(51, run=1))
    new, same = session.NEW_RUN, session.STEP
    assert [action for action, *_ in shell.steps] == [new, same, new, same, new]


def test_a_step_before_any_hello_reports_a_restart():
    assert Shell().send(step(9)) == [(protocol.ERROR, 9, bytes([protocol.NO_SESSION, 1]))]


@pytest.mark.parametrize(
    ("kind", "payload", "code"),
    [
        (protocol.HELLO, b"\x02", protocol.WRONG_VERSION),
        (protocol.HELLO, b"", protocol.WRONG_LENGTH),
        (protocol.HELLO, b"\x01\0" + NONCE + bytes(257), protocol.WRONG_LENGTH),
        (protocol.STEP, struct.pack("<B4d", 1, *STATE), protocol.WRONG_LENGTH),
        (protocol.STEP, bytes(1000), protocol.WRONG_LENGTH),
        (0x7F, b"", protocol.UNKNOWN_TYPE),
    ],
    ids=["version", "empty", "echo", "short", "long", "type"],
)
def test_a_malformed_message_is_refused_and_the_session_goes_on(kind, payload, code):
    shell = opened()
    refusal, command = shell.send(wire.frame(kind, 101, payload), step(101))
    assert refusal == (protocol.ERROR, 101, bytes([code, protocol.VERSION]))
    assert command.kind == protocol.COMMAND


def test_the_targets_own_frames_get_no_answer():
    shell = Shell()
    own = shell.raw(step(1) + wire.hello(1, NONCE, False) + step(2))
    assert len(wire.Deframer().feed(own)) == 3
    assert shell.raw(own) == b""
