"""The numbers of the wire protocol, which docs/reference/protocol.md describes."""

VERSION = 1

# Message types. Those from the target have the top bit set.
HELLO = 0x01
STEP = 0x02
SET = 0x03
FROM_TARGET = 0x80
WELCOME = 0x81
COMMAND = 0x82
SETTINGS = 0x83
ERROR = 0xFF

# The flags of HELLO and WELCOME.
REFINE = 1
TFLITE = 2
FREE_TIME = 4  # each COMMAND ends with the controller's own time to go

# The codes of ERROR.
NO_SESSION = 1
WRONG_VERSION = 2
WRONG_LENGTH = 3
UNKNOWN_TYPE = 4
UNKNOWN_SETTING = 5
OUT_OF_RANGE = 6  # or not finite

HEADER_SIZE = 5
ASSIGNMENT_SIZE = 9  # in a SET: a setting's place, then its value
NONCE_SIZE = 8
HASH_SIZE = 32
MAX_ECHO = 256
MAX_TEXT = 512
MAX_VALUES = 120  # states, or controls, in one message

# A STEP is new if its sequence number is at most this far ahead of the last. Sessions begin at
# random numbers, so a frame left over from another session is almost never in the window.
WINDOW = 0xFFFF

DEFAULT_BAUD = 115_200
DEFAULT_TIMEOUT = 10.0  # seconds of silence after which a host gives up
