"""Damage to an HDF5 file's strings that would hang the library, found before it opens the file.

Strings of variable length lie in heaps. A reference to one is its length, the heap's address, and
its index there.
"""

import mmap
import struct
from collections.abc import Iterator
from pathlib import Path

_SIGNATURE, _HEAP = b"\x89HDF\r\n\x1a\n", b"GCOL\x01"
# The library clears as much memory as a reference claims. Up to this much does no harm.
_HARMLESS_BYTES = 2**20
# Each heap's references take a search through the file. Later heaps go unchecked past this.
_SEARCHED_BYTES = 2**30


def check_heaps(path: Path) -> None:
    """Raises ValueError for an entry without a size, and for a string far longer than its entry."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        base = data.find(_SIGNATURE, 0, 8192)
        for turn, (start, sizes) in enumerate(_heaps(data)):
            if turn * len(data) < _SEARCHED_BYTES:
                _check_references(data, start - base, sizes)


def _heaps(data: mmap.mmap) -> Iterator[tuple[int, dict[int, int]]]:
    """Where each heap starts, and the size of each of its strings by index."""
    start = data.find(_HEAP)
    while 0 <= start <= len(data) - 16:
        end = start + struct.unpack_from("<Q", data, start + 8)[0]
        place, sizes = start + 16, {}
        while place + 16 <= end <= len(data):
            index, size = struct.unpack_from("<H6xQ", data, place)
            # Entry 0 is the free space, whose size includes its header.
            step = 16 + size + -size % 8 if index else size
            if not 0 < step <= end - place:
                raise ValueError("its strings have impossible sizes")
            # Entries with a zero byte are no text, and their references need not hold a length.
            if index and data.find(b"\0", place + 16, place + 16 + size) < 0:
                sizes[index] = size
            place += step
        yield start, sizes
        start = data.find(_HEAP, place)


def _check_references(data: mmap.mmap, address: int, sizes: dict[int, int]) -> None:
    """Ordinary numbers may look like a damaged reference, but then the sound one is there too."""
    pattern = struct.pack("<Q", max(address, 0))
    sound, overlong = set(), set()
    place = data.find(pattern, 4) if sizes and address > 0 else -1
    while 0 < place <= len(data) - 12:
        length, _, index = struct.unpack_from("<IQI", data, place - 4)
        if index in sizes and length > max(sizes[index], _HARMLESS_BYTES):
            overlong.add(index)
        elif index in sizes and (0 < length <= sizes[index] or length == sizes[index]):
            sound.add(index)
            if len(sound) == len(sizes):
                break
        place = data.find(pattern, place + 1)
    if overlong - sound:
        raise ValueError("a string has an impossible length")
