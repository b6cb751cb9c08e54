"""Frames on the wire: a zero, the COBS code of a body and its CRC-32, and a zero.

The functions only index two buffers that the caller owns, `words` (uint32) and `octets` (uint8),
so they run alike on arrays, on C pointers and as plain Python. Locals are declared 32 bits wide
because numba would make them 64, which doubles their cost on ARM.
"""

from typing import Any

from numba import int32, uint32

from mecp_onboard.jit.caching import compiled

Buffer = Any  # an array, a C pointer, or in plain Python a list or a bytearray

MAX_BODY = 1024  # with the CRC
CRC_SIZE = 4
MIN_BODY = 5 + CRC_SIZE
MAX_FRAME = MAX_BODY + MAX_BODY // 254 + 3

# Places in `words`.
OUTBOX_LENGTH = 0
_POSITION = 1  # how much of the caller's data has been consumed
_LENGTH = 2  # bytes decoded so far, or more than MAX_BODY once the frame is too long
_REMAINING = 3  # bytes left in the current COBS block
_CODE = 4  # the code that began that block, or zero between frames
_TABLE = 5
WORDS = _TABLE + 256

# Places in `octets`.
OUTBOX = 0
INBOX = OUTBOX + MAX_FRAME
OCTETS = INBOX + MAX_BODY

_POLYNOMIAL = 0xEDB88320  # zlib's and Ethernet's, reflected
_RESIDUE = 0x2144DF1C  # the CRC of any body that ends with its own CRC


@compiled(locals={"entry": uint32})
def start(words: Buffer) -> None:
    """Forget any partial frame, and fill the CRC table."""
    for place in range(_TABLE):
        words[place] = 0
    for octet in range(256):
        entry = octet
        for _ in range(8):
            entry = (entry >> 1) ^ (_POLYNOMIAL if entry & 1 else 0)
        words[_TABLE + octet] = entry


@compiled()
def load32(octets: Buffer, place: int) -> int:
    """A little-endian field, read by bytes because a misaligned load faults on ARMv7."""
    low = octets[place] | octets[place + 1] << 8
    return low | octets[place + 2] << 16 | octets[place + 3] << 24


@compiled()
def store32(octets: Buffer, place: int, value: int) -> None:
    """Write a little-endian field."""
    for index in range(4):
        octets[place + index] = (value >> 8 * index) & 0xFF


@compiled(locals={"crc": uint32, "place": uint32, "end": uint32})
def _crc(words: Buffer, octets: Buffer, body: int, length: int) -> int:
    crc = 0xFFFFFFFF
    place = body
    end = body + length
    while place < end:
        crc = words[_TABLE + ((crc ^ octets[place]) & 0xFF)] ^ (crc >> 8)
        place += 1
    return crc ^ 0xFFFFFFFF


@compiled(
    locals={
        **dict.fromkeys(("position", "end", "length", "remaining", "code", "octet"), uint32),
        "found": int32,
    }
)
def deframe(words: Buffer, octets: Buffer, data: Buffer, count: int) -> int:
    """Consume `data` up to the end of its next good frame, and leave that frame's body at INBOX.

    Returns the body's length without the CRC. Call again with the same data until the result is
    zero: the data is then used up, and a partial frame is kept for the next data.
    """
    position, end, found = words[_POSITION], count, 0
    length, remaining, code = words[_LENGTH], words[_REMAINING], words[_CODE]
    while position < end:
        octet = data[position]
        position += 1
        if octet == 0:
            whole = remaining == 0 and MIN_BODY <= length <= MAX_BODY
            if whole and _crc(words, octets, INBOX, length) == _RESIDUE:
                found = length - CRC_SIZE
            length, remaining, code = 0, 0, 0
            if found:
                break
            continue
        if remaining != 0:
            remaining -= 1
        else:
            zero_precedes = code != 0 and code != 0xFF
            code, remaining = octet, octet - 1
            if not zero_precedes:
                continue
            octet = 0
        if length < MAX_BODY:
            octets[INBOX + length] = octet
            length += 1
        else:
            length = MAX_BODY + 1
    words[_POSITION] = position if found else 0
    words[_LENGTH], words[_REMAINING], words[_CODE] = length, remaining, code
    return found


@compiled(locals=dict.fromkeys(("place", "end", "out", "block", "octet"), uint32))
def enframe(words: Buffer, octets: Buffer, body: int, length: int) -> None:
    """Put in the outbox the frame of the `length` bytes at `body`, where a CRC must fit after."""
    store32(octets, body + length, _crc(words, octets, body, length))
    place, end = body, body + length + CRC_SIZE
    octets[OUTBOX] = 0
    block, out = OUTBOX + 1, OUTBOX + 2
    while place < end:
        octet = octets[place]
        place += 1
        if octet != 0:
            octets[out] = octet
            out += 1
            if out - block < 0xFF or place == end:
                continue
        octets[block] = out - block
        block = out
        out += 1
    octets[block] = out - block
    octets[out] = 0
    words[OUTBOX_LENGTH] = out + 1 - OUTBOX
