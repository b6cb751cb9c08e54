"""The host's side of docs/reference/protocol.md. It shares no code with the target's framing."""

import math
import struct
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from cobs import cobs

from mecp_onboard.link import protocol

HEADER = struct.Struct("<BI")
_HELLO = struct.Struct("<BB8s")
_WELCOME = struct.Struct("<BB8s32sBBH")
_COMMAND = struct.Struct("<BBId")
_CRC_RESIDUE = 0x2144DF1C
_LONGEST = 1029  # a body of 1,024 bytes, encoded
_FRAMING = HEADER.size + 4 + 3  # the header, the CRC, two zeros and a COBS code


class Message(NamedTuple):
    """The content of a frame that passed its CRC."""

    kind: int
    sequence: int
    payload: bytes


@dataclass(frozen=True)
class Welcome:
    """What a target says about itself."""

    nonce: bytes
    model_hash: str
    states: int
    controls: int
    refine: bool
    backend: str
    echo: bytes
    description: dict[str, str]
    free_time: bool = False


class Reply(NamedTuple):
    """A target's reply to one step. `time_to_go` is NaN unless the final time is free."""

    status: int
    flags: int
    compute_ns: float
    residual: float
    control: tuple[float, ...]
    time_to_go: float = math.nan


def frame(kind: int, sequence: int, payload: bytes) -> bytes:
    """The bytes on the line for one message."""
    body = HEADER.pack(kind, sequence) + payload
    return b"\0%b\0" % cobs.encode(body + zlib.crc32(body).to_bytes(4, "little"))


def hello(sequence: int, nonce: bytes, refine: bool, echo: bytes = b"") -> bytes:
    """A HELLO frame."""
    flags = protocol.REFINE if refine else 0
    return frame(protocol.HELLO, sequence, _HELLO.pack(protocol.VERSION, flags, nonce) + echo)


def step(sequence: int, run: int, time_to_go: float, state: Sequence[float]) -> bytes:
    """A STEP frame."""
    payload = struct.pack(f"<B{len(state) + 1}d", run, time_to_go, *state)
    return frame(protocol.STEP, sequence, payload)


def assign(sequence: int, values: Mapping[int, float]) -> bytes:
    """A SET frame, with a value for each of some settings' places."""
    payload = b"".join(struct.pack("<Bd", *assignment) for assignment in values.items())
    return frame(protocol.SET, sequence, payload)


def parse_welcome(payload: bytes) -> Welcome | None:
    """The content of a WELCOME, or None if it is not one of this version."""
    if len(payload) < _WELCOME.size or payload[0] != protocol.VERSION:
        return None
    _, flags, nonce, model_hash, states, controls, echoed = _WELCOME.unpack_from(payload)
    rest = payload[_WELCOME.size :]
    text = rest[echoed:].decode(errors="replace")
    # The text reaches terminals, so a target does not get to send them control characters.
    lines = ("".join(filter(str.isprintable, line)).partition("=") for line in text.split("\n"))
    return Welcome(
        nonce=nonce,
        model_hash=model_hash.hex(),
        states=states,
        controls=controls,
        refine=bool(flags & protocol.REFINE),
        backend="tflite" if flags & protocol.TFLITE else "numba",
        echo=rest[:echoed],
        description={key: value for key, equals, value in lines if equals},
        free_time=bool(flags & protocol.FREE_TIME),
    )


def parse_command(payload: bytes, controls: int, free_time: bool = False) -> Reply | None:
    """The content of a COMMAND, or None if its length is wrong."""
    if len(payload) != _COMMAND.size + 8 * (controls + free_time):
        return None
    values = struct.unpack_from(f"<{controls + free_time}d", payload, _COMMAND.size)
    time_to_go = values[-1] if free_time else math.nan
    return Reply._make((*_COMMAND.unpack_from(payload), values[:controls], time_to_go))


def frame_sizes(states: int, controls: int, free_time: bool = False) -> tuple[int, int]:
    """The most bytes on the line for a STEP and for its COMMAND."""
    step_size, command_size = 9 + 8 * states, _COMMAND.size + 8 * (controls + free_time)
    return (
        step_size + _FRAMING + (step_size + 9) // 254,
        command_size + _FRAMING + (command_size + 9) // 254,
    )


class Deframer:
    """Turns fragments of a byte stream into messages, and counts what it discards."""

    def __init__(self) -> None:
        self.damaged = 0
        self._partial = b""

    def feed(self, data: bytes) -> list[Message]:
        """The messages that `data` completes."""
        *pieces, partial = (self._partial + data).split(b"\0")
        self._partial = partial[: _LONGEST + 1]
        messages = []
        for piece in pieces:
            if not piece:
                continue
            try:
                body = cobs.decode(piece) if len(piece) <= _LONGEST else b""
            except cobs.DecodeError:
                body = b""
            if 9 <= len(body) <= 1024 and zlib.crc32(body) == _CRC_RESIDUE:
                messages.append(Message(body[0], int.from_bytes(body[1:5], "little"), body[5:-4]))
            else:
                self.damaged += 1
        return messages
