"""The two encodings of a file's body, as one stream of keys and numbers.

A layout has a letter for each field: `i` a whole number, `h` a short one, `d` a real, `s` a name.
"""

import io
import struct
from typing import Any

from cvxlift.formats.nl.limits import UnreadableError

CUT_SHORT = "the file ends too early: it seems to be cut short"


def quoted(text: bytes) -> str:
    """The start of some text from the file, safe to print."""
    return repr(text[:40])[1:] + ("..." if len(text) > 40 else "")


class TextRecords:
    """A record is a line, and what follows `#` is a comment."""

    def __init__(self, data: bytes) -> None:
        self._stream = io.BytesIO(data)
        self._size = len(data.rstrip())
        self._line_number = 0
        self._rest = b""

    @property
    def place(self) -> str:
        return f"line {self._line_number}"

    @property
    def offset(self) -> int:
        return self._stream.tell()

    def at_end(self) -> bool:
        return self._stream.tell() >= self._size

    def line(self) -> bytes:
        """The next line that is not blank, without its comment."""
        while True:
            line = self._stream.readline()
            self._line_number += 1
            # Without its line break, the last number may have lost digits.
            if not line.endswith(b"\n"):
                raise UnreadableError(f"{CUT_SHORT}, or lacks its last line break")
            if line := line.partition(b"#")[0].strip():
                return line

    def key(self) -> str:
        """The letter or digit that starts the next record."""
        line = self.line()
        self._rest = line[1:]
        return chr(line[0])

    def fields(self, layout: str) -> list[Any]:
        """The rest of the record whose key was just read."""
        return parsed(self._rest, layout)

    def record(self, layout: str) -> list[Any]:
        """The next record, which has no key."""
        return parsed(self.line(), layout)


def parsed(text: bytes, layout: str) -> list[Any]:
    """The fields of one line."""
    words = text.split(None, len(layout))
    if len(words) != len(layout):
        expected = "1 field" if len(layout) == 1 else f"{len(layout)} fields"
        raise UnreadableError(f"expected {expected}, but found {quoted(text.strip())}")
    return [_field(word, kind) for word, kind in zip(words, layout, strict=True)]


def _field(word: bytes, kind: str) -> Any:
    if kind == "s":
        return word
    try:
        # Python would read 1_0 as 10, and whole numbers too long to become a float.
        if b"_" not in word and (kind == "d" or len(word) < 20):
            return float(word) if kind == "d" else int(word)
    except ValueError:
        pass
    raise UnreadableError(f"{quoted(word)} is not a {'' if kind == 'd' else 'whole '}number")


class BinaryRecords:
    """Keys are bytes, and numbers are packed in `byte_order`, which is `<` or `>`."""

    def __init__(self, data: bytes, offset: int, byte_order: str) -> None:
        self._data = data
        self._start = self._offset = offset
        self._kinds = {kind: struct.Struct(byte_order + kind) for kind in "Bihd"}

    @property
    def place(self) -> str:
        return f"byte {self._start}"

    def at_end(self) -> bool:
        return self._offset >= len(self._data)

    def key(self) -> str:
        return chr(self.record("B")[0])

    def fields(self, layout: str) -> list[Any]:
        return [self._name() if kind == "s" else self._number(kind) for kind in layout]

    def record(self, layout: str) -> list[Any]:
        self._start = self._offset
        return self.fields(layout)

    def _number(self, kind: str) -> Any:
        packing = self._kinds[kind]
        return packing.unpack(self._take(packing.size))[0]

    def _name(self) -> bytes:
        length = self._number("i")
        if length < 0:
            raise UnreadableError(f"a name cannot have {length} letters")
        return self._take(length)

    def _take(self, length: int) -> bytes:
        start, self._offset = self._offset, self._offset + length
        if self._offset > len(self._data):
            raise UnreadableError(CUT_SHORT)
        return self._data[start : self._offset]


Records = TextRecords | BinaryRecords
