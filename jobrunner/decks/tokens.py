"""Cuts a deck's commands into words and operators, as sh and csh would. No shell is involved."""

from __future__ import annotations

import re
from bisect import bisect_right
from dataclasses import dataclass, field
from itertools import accumulate

from jobrunner.errors import JobError, Place, Problem
from jobrunner.text import Text

MAX_WORDS = 100_000
MAX_WORD_CHARACTERS = 100_000

CONTINUATION = r"\\[^\S\n]*+\n"
PIECE = rf"""
    (?P<single> '(?:{CONTINUATION}|[^'\n])*+' )
  | (?P<double> "(?:{CONTINUATION}|\\.|[^"\n])*+" )
  | (?P<command> `[^`\n]*+`? | \$\((?:[^()\n]|\([^()\n]*+\))*+\)? )
  | (?P<escaped> \\\S | \\[^\S\n](?![^\S\n]*+[\n\#]) )
  | (?P<plain> (?:\$(?!\()|[^\s'"`$\\|&;<>()])++ )
"""
"""A run of characters under one kind of quoting. A word is one or more of them."""

_TOKEN = re.compile(
    rf"""
    (?P<blank> [^\S\n]++ )
  | (?P<newline> \n )
  | (?P<comment> \#.* )
  | (?P<continuation> \\[^\S\n]*+(?:(?<=\s)\#.*)?\n (?:[^\S\n]*+\#.*{CONTINUATION})* )
  | (?P<operator> <<-? | 2>&1 | [12]?>>?&?[!|]? | &>>? | \|[|&]? | &&? | ;;? | [<()] )
  | (?P<word> (?:{PIECE})+ )
  | (?P<unclosed> ['"].* )
    """,
    re.VERBOSE,
)
_COMMENT = re.compile(r"\#.*")
_HERE_DOCUMENT = re.compile(r"""[^\S\n]*+['"\\]?([^\s'";|&<>]+)""")
_SEPARATORS = {";", ";;", "&", "&&"}
PIPES = {"|", "|&"}


@dataclass(frozen=True)
class Token:
    text: str
    """As written, with its quotes and variables."""
    place: Place
    is_operator: bool = False


@dataclass
class Script:
    commands: list[list[Token]] = field(default_factory=list)
    """Each is a whole pipeline."""
    comments: list[tuple[int, str]] = field(default_factory=list)
    """With their line numbers."""
    problems: list[Problem] = field(default_factory=list)


def scan(text: Text, lines: list[str]) -> Script:
    """Tokens of `lines`, which stand where those of `text` do."""
    return _Scanner(text, lines).scan()


def too_long(place: Place) -> JobError:
    return JobError(Problem(f"the deck has over {MAX_WORDS:,} words, the limit; split it", place))


class _Scanner:
    def __init__(self, text: Text, lines: list[str]) -> None:
        self.text = text
        self.lines = list(lines)
        self.content = "".join(line + "\n" for line in lines)
        self.starts = [0, *accumulate(len(line) + 1 for line in lines)]
        self.script = Script()
        self.command: list[Token] = []
        self.here_document_end: str | None = None

    def scan(self) -> Script:
        at = count = 0
        while at < len(self.content):
            match = _TOKEN.match(self.content, at)
            assert match is not None, "every character starts some token"
            at = match.end()
            kind = match.lastgroup
            if kind == "newline":
                at = self._end_line(at)
            elif kind != "blank":
                count += 1
                if count > MAX_WORDS:
                    raise too_long(self._place(match))
                self._take(match)
        self._end_command()
        return self.script

    def _take(self, match: re.Match[str]) -> None:
        kind, place = match.lastgroup, self._place(match)
        if kind == "word" and len(match[0]) > MAX_WORD_CHARACTERS:
            message = f"this word has over {MAX_WORD_CHARACTERS:,} characters, the limit"
            raise JobError(Problem(message, place))
        if kind in ("comment", "continuation"):
            for comment in _COMMENT.finditer(self.content, *match.span()):
                self.script.comments.append((self._place(comment).line, comment[0].rstrip()))
        elif kind == "operator" and match[0] in _SEPARATORS:
            self._end_command()
        else:
            self.command.append(Token(match[0], place, is_operator=kind == "operator"))
        if kind == "unclosed":
            self.script.problems.append(Problem(f"this {match[0][0]} is never closed", place))
        if match[0].startswith("<<") and (end := _HERE_DOCUMENT.match(self.content, match.end())):
            self.here_document_end = end[1]

    def _end_line(self, at: int) -> int:
        """End the command unless a pipe carries it on; give the place to go on from."""
        if not (self.command and self.command[-1].text in PIPES):
            self._end_command()
        end, self.here_document_end = self.here_document_end, None
        if end is None:
            return at
        # A here-document is refused later; its lines must not be taken for commands.
        following = range(bisect_right(self.starts, at) - 1, len(self.lines))
        last = next((i for i in following if self.lines[i].strip() == end), len(self.lines) - 1)
        return self.starts[last + 1]

    def _end_command(self) -> None:
        if self.command:
            self.script.commands.append(self.command)
        self.command = []

    def _place(self, match: re.Match[str]) -> Place:
        index = bisect_right(self.starts, match.start()) - 1
        width = len(match[0].partition("\n")[0])
        return self.text.place(index, match.start() - self.starts[index] + 1, width)
