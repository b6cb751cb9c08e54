"""Fuzz the target's deframer and session, and the host's, with coverage guidance.

    python benchmarks/fuzz_deframer.py -max_total_time=600

It needs atheris, from the `bench` extra. The target's code runs as plain Python, so every branch is
seen and an index past a buffer raises. Besides surviving, it must find exactly the frames that the
host's independent deframer finds, and step only for the frames that the protocol page says it
should.
"""

import os
import struct
import sys
import tempfile
from pathlib import Path

os.environ["NUMBA_DISABLE_JIT"] = "1"

import atheris  # noqa: E402
import numba  # noqa: E402, F401  (imported before instrumenting, to be left alone)

with atheris.instrument_imports(include=["mecp_onboard", "mecp_hil"]):
    from mecp_hil.link import wire
    from mecp_onboard.link import framing, protocol, session

STATES, CONTROLS = 2, 1
REPLY = [0.0, 1e-9, 1.0, 0.5]
WORDS, OCTETS = [0] * session.WORDS, bytearray(session.OCTETS)
session.start(WORDS, OCTETS, STATES, CONTROLS, session.REFINE_ON_REQUEST, bytes(32), b"k=v\n", 4)


def stream_of(data):
    """Odd inputs are the line's bytes. Even ones are pieces, most of them given a valid CRC."""
    if data[0] & 1:
        return data[1:]
    stream = b""
    for piece in data[1:].split(b"|"):
        valid = len(piece) >= 5 and piece[0] != ord("!")
        stream += wire.frame(*wire.HEADER.unpack_from(piece), piece[5:]) if valid else piece[1:]
    return stream


def steps_due(messages):
    """The requests that docs/reference/protocol.md has a target act on."""
    nonce, last, due = None, 0, []
    for kind, sequence, payload in messages:
        in_window = nonce is not None and 1 <= (sequence - last) % 2**32 <= 65535
        if kind == protocol.HELLO and 10 <= len(payload) <= 266 and payload[0] == 1:
            if payload[2:10] != nonce:
                nonce, last = payload[2:10], sequence
        elif kind == protocol.STEP and in_window and len(payload) == 9 + 8 * STATES:
            last = sequence
            due.append(payload[1:])
    return due


def check(data):
    if not data:
        return
    stream, size = stream_of(data), 1 + (data[0] >> 1) ** 2
    chunks = [stream[start : start + size] for start in range(0, len(stream), size)]
    host = wire.Deframer()
    messages = [message for chunk in chunks for message in host.feed(chunk)]

    words, octets, bodies = WORDS.copy(), OCTETS.copy(), []
    for chunk in chunks:
        while length := framing.deframe(words, octets, chunk, len(chunk)):
            bodies.append(bytes(octets[framing.INBOX : framing.INBOX + length]))
    assert bodies == [wire.HEADER.pack(*message[:2]) + message.payload for message in messages]
    assert not any(octets[framing.OCTETS : framing.OCTETS + framing.MAX_BODY]), "inbox overran"

    words, octets, request, stepped = WORDS.copy(), OCTETS.copy(), bytearray(8 + 8 * STATES), []
    for chunk in chunks:
        while action := session.receive(words, octets, chunk, len(chunk), request):
            if action != session.SEND:
                stepped.append(bytes(request))
                session.answer(words, octets, REPLY, struct.pack("<4d", *REPLY), 1000)
            (reply,) = wire.Deframer().feed(bytes(octets[: words[session.OUTBOX_LENGTH]]))
            assert reply.kind != protocol.WELCOME or wire.parse_welcome(reply.payload)
    assert stepped == steps_due(messages)
    for message in messages:
        wire.parse_welcome(message.payload)
        wire.parse_command(message.payload, CONTROLS)


def main():
    hello = b"\x01\x07\0\0\0\x01\x01ABCDEFGH"
    step = b"\x02\x08\0\0\0\x01" + bytes(range(1, 9 + 8 * STATES))
    seeds = [
        b"\x10" + b"|".join([step, hello, step, step]),
        b"\xfe" + hello + bytes(range(1, 124)) * 2,
        b"\xfe" + step + b"x" * 990,
        b"\x11" + wire.hello(1, b"ABCDEFGH", False) + wire.step(2, 0, 1.0, [0.0] * STATES),
    ]
    with tempfile.TemporaryDirectory() as corpus:
        for index, seed in enumerate(seeds):
            Path(corpus, str(index)).write_bytes(seed)
        # Left to grow its inputs slowly, libFuzzer would not reach a frame that is too long.
        options = ["-max_len=1500", "-len_control=0", "-print_final_stats=1"]
        atheris.Setup([*sys.argv, *options, corpus], check)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
