"""LiteX's UARTBone bridge: a command, a word count, a word address, then big-endian words.

The wire has no framing, checksum or acknowledgement. Whoever uses it must check what it returns.
"""

import struct

from instruments.links.base import ByteLink

WRITE = 0x01
READ = 0x02
WRITE_FIXED = 0x03
READ_FIXED = 0x04
HEADER = struct.Struct(">BBI")
WORD_BYTES = 4

# The bridge abandons a command, reply included, this long after its first byte.
COMMAND_TIMEOUT_S = 0.1
MIN_BAUD = 115_200
# Takes under half of the timeout at MIN_BAUD.
MAX_BURST_WORDS = 128


def write_request(address: int, data: bytes) -> bytes:
    """Return the bytes that write whole words from a byte address upwards."""
    return HEADER.pack(WRITE, len(data) // WORD_BYTES, address // WORD_BYTES) + data


def read_request(address: int, word_count: int) -> bytes:
    return HEADER.pack(READ, word_count, address // WORD_BYTES)


def read(link: ByteLink, address: int, word_count: int) -> bytes:
    link.write(read_request(address, word_count))
    return link.read_exactly(word_count * WORD_BYTES)


def read_queue(link: ByteLink, address: int, word_count: int) -> bytes:
    """Read one address many times. The receiver has no FIFO, so bursts never overlap."""
    bursts = []
    for done in range(0, word_count, MAX_BURST_WORDS):
        burst_words = min(MAX_BURST_WORDS, word_count - done)
        link.write(HEADER.pack(READ_FIXED, burst_words, address // WORD_BYTES))
        bursts.append(link.read_exactly(burst_words * WORD_BYTES))
    return b"".join(bursts)
