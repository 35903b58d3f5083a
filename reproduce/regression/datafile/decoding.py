"""Turn bytes into lines of text."""

import codecs
import re

from reproduce.regression.datafile import limits
from reproduce.regression.datafile.messages import quoted

# The Unicode forms that a byte-order mark announces. UTF-32's mark starts with that of UTF-16.
MARKED = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
OTHER_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel file; save the sheet as .xlsx or CSV",
    b"BZh9": "compressed with bzip2; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    b"PAR1\x15": "a Parquet file; export it as CSV",
    b"%PDF-": "a PDF file; export the data as CSV",
}
# Western words have an accent here and there; other scripts decode to long runs of them.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
DOS_END_OF_FILE = "\x1a"


def decode_lines(content: bytes, encoding: str | None, notes: list[str]) -> list[str]:
    for signature, advice in OTHER_KINDS.items():
        if content.startswith(signature):
            raise ValueError(f"the file is {advice}")
    encoding = encoding or _detect_encoding(content, notes)
    try:
        text = content.decode(encoding).lstrip("\ufeff").removesuffix(DOS_END_OF_FILE)
    except LookupError:
        raise ValueError(f"unknown --encoding {quoted(encoding)}; give one such as utf-8") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(
            f"line {line} is not valid {quoted(encoding)}; save the file as UTF-8 or give its real "
            "--encoding (such as cp1250, cp1251, cp932 or gbk)"
        ) from None
    if re.search("[\x00-\x06]", text):
        raise ValueError("the file holds binary data; save it as CSV, or give its --encoding")
    if not text.strip():
        raise ValueError("the file is empty; give a file with one row of data on each line")
    notes.append(f"encoding: {codecs.lookup(encoding).name}")
    text = re.sub("\r\r?\n|\r", "\n", text).removesuffix("\n")
    limits.check(text.count("\n") + 1, limits.MAX_LINES, "lines")
    return text.split("\n")


def _detect_encoding(content: bytes, notes: list[str]) -> str:
    for encoding in MARKED:
        if content.startswith("\ufeff".encode(encoding)):
            return encoding
    # Digits in UTF-16 have a zero in every second byte.
    even = content[:4096:2]
    odd = content[1:4096:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    if b"\x00" in content:
        return "latin-1"  # Decodes anything, and leaves the refusal to the check for binary data.
    # Accents in UTF-8 show that a stray byte beside them is damage.
    if (
        content.isascii()
        or NOT_WESTERN.search(content)
        or not content.decode(errors="ignore").isascii()
    ):
        return "utf-8"
    notes.append("the file is not UTF-8; give --encoding if names or classes look wrong")
    return "cp1252"
