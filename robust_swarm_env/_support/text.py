"""Read text files as editors, mail and chat programs really leave them."""

import codecs
import re
import unicodedata
from pathlib import Path

# UTF-32 comes first because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


_FENCE = re.compile(r"^[ \t]*(```|~~~).*$", re.MULTILINE)
_QUOTED = r"""\"(?:[^"\\\n]|\\.)*\"|'[^'\n]*'|#.*"""
_LOOKALIKES = {
    **dict.fromkeys("\u201c\u201d\u201e", '"'),
    **dict.fromkeys("\u2018\u2019", "'"),
    **dict.fromkeys("\u2212\u2013", "-"),
    **dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", ""),
}


def read_bytes(path: Path, most: int) -> bytes:
    """Return a file's content, or raise a ValueError of one line."""
    try:
        with path.open("rb") as file:
            raw = file.read(most + 1)
    except OSError as error:
        raise ValueError(f"cannot read the file: {error.strerror}") from None
    if len(raw) > most:
        raise ValueError(f"the file is larger than the limit of {most:,} bytes")
    return raw


def read_text(path: Path, most: int) -> tuple[str, bool]:
    """Return a file's text with plain line ends, and whether its encoding is a guess."""
    text, guessed = _decode(read_bytes(path, most))
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), guessed


def unpasted(text: str) -> str:
    """Undo what pasting does outside quotes and comments: fences, odd spaces, curly quotes."""

    def plain(match: re.Match[str]) -> str:
        if len(found := match[0]) > 1 or found == "#":
            return found
        return " " if unicodedata.category(found) == "Zs" else _LOOKALIKES.get(found, found)

    return re.sub(_QUOTED + r"|[^\0-\x7f]", plain, _FENCE.sub("", text))


def suspect(text: str, line: int, guessed: bool) -> str:
    """Name what in a line that failed to parse is hard to see, as the end of a message."""
    shown = text.split("\n")[line - 1 : line] or [""]
    if guessed and not shown[0].isascii():
        return "; the file is not UTF-8 but in a code page such as Shift-JIS: save it as UTF-8"
    bare = re.sub(_QUOTED, "", shown[0])
    odd = next((c for c in bare if c != "\t" and not " " <= c <= "~"), "")
    return odd and f"; that line has U+{ord(odd):04X} {unicodedata.name(odd, '')}".rstrip()


def _decode(raw: bytes) -> tuple[str, bool]:
    """Return the text, and whether its encoding is a guess."""
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding), False
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so a code page can differ only in comments and labels.
        return raw.decode("cp1252", errors="replace"), True
