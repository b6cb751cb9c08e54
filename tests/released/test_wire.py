"""Today's targets answer a host of 0.1.0 as its targets did, and today's host understands those."""

import math
import struct
import zlib

import pytest
import serial
from cobs import cobs

import mecp
from mecp_board.emulators.targets import open_target
from mecp_ground.model.stored import load_model
from mecp_hil.link import wire
from mecp_onboard.runtime.shell import Responder
from support import DATA, need

WELCOME, COMMAND = 0x81, 0x82


def transcript(runtime, direction):
    lines = (DATA / "wire-v1" / f"{runtime}.txt").read_text().splitlines()
    return [bytes.fromhex(line[1:]) for line in lines if line.startswith(direction)]


def body(frame):
    assert frame[0] == frame[-1] == 0
    decoded = cobs.decode(frame[1:-1])
    assert decoded[-4:] == struct.pack("<I", zlib.crc32(decoded[:-4]))
    return decoded[:-4]


def meaning(frame):
    """A reply's exact bytes and its reals, without the time it took or the text for people."""
    content = body(frame)
    if content[0] == WELCOME:
        return content[: 51 + int.from_bytes(content[49:51], "little")], ()
    if content[0] == COMMAND:
        return content[:7], struct.unpack("<3d", content[11:])
    return content, ()


def assert_answers(runtime, replies):
    for found, released in zip(replies, transcript(runtime, "<"), strict=True):
        (exact, reals), (released_exact, released_reals) = meaning(found), meaning(released)
        assert exact == released_exact
        # Processors round the float32 network differently. The commands are of order one.
        assert reals == pytest.approx(released_reals, abs=1e-5, nan_ok=True)


@pytest.mark.integration
def test_the_python_target_answers_the_transcript():
    responder = Responder(mecp.load(DATA / "model-v1"), "")
    frames = transcript("python", ">")
    assert_answers("python", [reply for frame in frames for reply in responder.respond(frame)])


@pytest.mark.integration
def test_the_arm_executable_answers_the_transcript():
    need("qemu-arm")
    with (
        open_target("qemu", load_model(DATA / "model-v1")) as target,
        serial.Serial(target.port, timeout=60) as port,
    ):
        port.write(b"".join(transcript("native", ">")))
        replies = [port.read(1) + port.read_until(b"\0") for _ in transcript("native", "<")]
    assert_answers("native", replies)


def test_the_host_sends_the_frames_that_it_sent():
    sent = transcript("native", ">")
    assert wire.hello(100, b"ABCDEFGH", False, bytes(range(256))) in sent
    assert wire.hello(2**32 - 1, b"12345678", True) in sent
    assert wire.step(110, 3, 1.0, [0.2, 0.2, -0.1, -0.1]) in sent


@pytest.mark.parametrize("runtime", ["native", "python"])
def test_the_host_reads_a_released_targets_replies(runtime):
    replies = transcript(runtime, "<")
    messages = {m.sequence: m for m in wire.Deframer().feed(b"".join(replies))}
    welcome = wire.parse_welcome(messages[100].payload)
    assert welcome.model_hash == load_model(DATA / "model-v1").hash
    assert (welcome.states, welcome.controls, welcome.echo) == (4, 2, bytes(range(256)))
    assert welcome.description["runtime"] == runtime
    command = wire.parse_command(messages[110].payload, 2)
    assert command.status == mecp.Status.OK and math.isnan(command.residual)
    assert command.control == pytest.approx([-0.157653, -0.884842], abs=3e-3)  # cases.json
