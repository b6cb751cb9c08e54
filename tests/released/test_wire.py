"""Today's targets answer a release's host as its targets did, and today's host reads those."""

import math
import struct
import zlib

import pytest
import serial
from cobs import cobs

import mecp
from mecp_board.emulators.targets import open_target
from mecp_board.packaging.vectors import TOLERANCE
from mecp_ground.model.stored import load_model
from mecp_hil.link import wire
from mecp_onboard.runtime.shell import Responder
from support import DATA, need

WELCOME, COMMAND = 0x81, 0x82
# For each model, where its conversations are, and how far a real may be from the one in them.
# Processors round the float32 network differently. The first model's commands are of order one.
CONVERSATIONS = {
    "model-v1": ("wire-v1/{}.txt", {"abs": 1e-5}),
    "model-v4-settings": ("wire-v2/settings-{}.txt", {"rel": TOLERANCE}),
    "model-v4-planned": ("wire-v2/planned-{}.txt", {"rel": TOLERANCE}),
}


def transcript(runtime, direction, model="model-v1"):
    lines = (DATA / CONVERSATIONS[model][0].format(runtime)).read_text().splitlines()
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
        return content[:7], [real for (real,) in struct.iter_unpack("<d", content[11:])]
    return content, ()


def assert_answers(runtime, model, replies):
    for found, released in zip(replies, transcript(runtime, "<", model), strict=True):
        (exact, reals), (released_exact, released_reals) = meaning(found), meaning(released)
        assert exact == released_exact
        assert reals == pytest.approx(released_reals, nan_ok=True, **CONVERSATIONS[model][1])


@pytest.mark.integration
@pytest.mark.parametrize("model", CONVERSATIONS)
def test_the_python_target_answers_the_transcript(model):
    responder = Responder(mecp.load(DATA / model), "")
    frames = transcript("python", ">", model)
    assert_answers(
        "python", model, [reply for frame in frames for reply in responder.respond(frame)]
    )


@pytest.mark.integration
@pytest.mark.parametrize("model", CONVERSATIONS)
def test_the_arm_executable_answers_the_transcript(model):
    need("qemu-arm")
    with (
        open_target("qemu", load_model(DATA / model)) as target,
        serial.Serial(target.port, timeout=60) as port,
    ):
        port.write(b"".join(transcript("native", ">", model)))
        replies = [port.read(1) + port.read_until(b"\0") for _ in transcript("native", "<", model)]
    assert_answers("native", model, replies)


def test_the_host_sends_the_frames_that_it_sent():
    sent = transcript("native", ">")
    assert wire.hello(100, b"ABCDEFGH", False, bytes(range(256))) in sent
    assert wire.hello(2**32 - 1, b"12345678", True) in sent
    assert wire.step(110, 3, 1.0, [0.2, 0.2, -0.1, -0.1]) in sent
    assert wire.assign(103, {0: 5, 1: 3}) in transcript("native", ">", "model-v4-settings")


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


@pytest.mark.parametrize("runtime", ["native", "python"])
def test_the_host_reads_a_released_targets_time_to_go(runtime):
    replies = transcript(runtime, "<", "model-v4-planned")
    payloads = {m.sequence: m.payload for m in wire.Deframer().feed(b"".join(replies))}
    assert wire.parse_welcome(payloads[100]).free_time
    command = wire.parse_command(payloads[101], 2, free_time=True)
    assert (*command.control, command.time_to_go) == struct.unpack("<3d", payloads[101][14:])
