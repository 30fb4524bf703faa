"""A place in a JSON text of any size, which moves on a value or a bracket at a time."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

LONGEST_VALUE = 1 << 22
"""Characters that are held ahead. An alert with its images has under 200,000."""
LONGEST_STRING = 1 << 26
_SHORTEST_WINDOW = 1024
_LONGEST_WORD = 16  # More than `-Infinity`, or a pair of escapes, which a window's end may cut.
_BLANKS = re.compile(r"[\s\x1a\x1e]*")
# Numbers stay as they were written, so ids keep their digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


class JsonError(ValueError):
    """The text at the cursor's line is not what JSON allows, or passes a limit."""


class Cursor:
    def __init__(self, pieces: Iterable[str]) -> None:
        self._pieces = iter(pieces)
        self._text = ""
        self._place = 0
        self._window = _SHORTEST_WINDOW
        self.line_number = 1

    def _hold(self, characters: int) -> None:
        while len(self._text) - self._place < characters:
            if (piece := next(self._pieces, None)) is None:
                return
            self._text = self._text[self._place :] + piece
            self._place = 0

    def move_to(self, stop: int) -> None:
        self.line_number += self._text.count("\n", self._place, stop)
        self._place = stop

    def pass_character(self) -> None:
        self.move_to(self._place + 1)

    def peek(self) -> str:
        """Passes any blanks, and gives the next character, or nothing at the end."""
        while True:
            self._hold(LONGEST_VALUE)
            blanks = _BLANKS.match(self._text, self._place)
            if not blanks or blanks.end() == self._place:
                return self._text[self._place : self._place + 1]
            self.move_to(blanks.end())

    def look(self) -> tuple[Any, int]:
        """The value that starts here, and the place to move to in order to pass it.

        The decoder gets a short window, which grows while the value may run past it. To describe
        an error it counts the lines before it, so all of the text would cost quadratic time.
        """
        size = self._window
        while True:
            window = self._text[self._place : self._place + size]
            sure_end = size - _LONGEST_WORD if self._place + size < len(self._text) else math.inf
            try:
                value, length = _DECODER.raw_decode(window)
                if length < sure_end:
                    self._window = max(2 * length, _SHORTEST_WINDOW)
                    return value, self._place + length
            except RecursionError:
                raise JsonError("the JSON is nested too deeply") from None
            except json.JSONDecodeError as error:
                if (size if error.msg.startswith("Unterminated") else error.pos) < sure_end:
                    self._window = _SHORTEST_WINDOW
                    cause = error.msg.removesuffix(" at").removesuffix(" starting")
                    message = f"the JSON is malformed, cut short or too long ({cause})"
                    raise JsonError(message) from None
            size *= 16

    def look_at_line(self) -> tuple[Any, int]:
        """As `look` does, for a value that must end on this line."""
        line = Cursor([self.rest_of_line()[0]])
        line.peek()
        value, length = line.look()
        return value, self._place + length

    def take(self) -> Any:
        """Passes a value. A string may be longer than other values."""
        first = self.peek()
        try:
            value, stop = self.look()
        except JsonError:
            if first != '"':
                raise
            self._hold(LONGEST_STRING)
            value, stop = self.look()
        self.move_to(stop)
        return value

    def rest_of_line(self) -> tuple[str, int]:
        """As `look` does, for the text up to the line's end."""
        stop = self._text.find("\n", self._place)
        stop = len(self._text) if stop < 0 else stop
        return self._text[self._place : stop], stop

    def members(self) -> Iterator[str]:
        """Enters the list or object that starts here, and stops before each of its values.

        Gives the value's key, or nothing in a list. The caller must pass the value.
        """
        closing = "]" if self.peek() == "[" else "}"
        self._place += 1
        while self.peek() != closing:
            key = ""
            if closing == "}":
                self._expect('"')
                key = self.take()
                self._expect(":")
                self._place += 1
            yield key
            if self.peek() != closing:
                self._expect(",")
                self._place += 1
        self._place += 1

    def _expect(self, mark: str) -> None:
        if not (found := self.peek()):
            raise JsonError("the JSON is cut short")
        if found != mark:
            raise JsonError(f"the JSON is malformed: {found!r} stands where {mark!r} should")
