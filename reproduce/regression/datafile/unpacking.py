"""Get at a file's bytes, through gzip, within the size limits."""

import gzip
import io
import zlib
from pathlib import Path

from reproduce.regression.datafile import limits
from reproduce.regression.datafile.messages import quoted


def read_bytes(path: Path) -> bytes:
    name = quoted(str(path), longest=300)
    if path.is_dir():
        raise ValueError(f"{name} is a directory; give the path of a data file")
    try:
        # Neither a pipe nor gzip tells its size, so the reads are bounded.
        with path.open("rb") as stream:
            content = stream.read(limits.MAX_BYTES + 1)
        limits.check(len(content), limits.MAX_BYTES, "bytes")
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.MAX_BYTES + 1)
            limits.check(len(content), limits.MAX_BYTES, "bytes once unpacked")
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"cannot read {name}: {getattr(error, 'strerror', 0) or error}") from None
    return content
