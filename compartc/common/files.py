"""Reading text in any usual encoding, and writing files whole or not at all."""

import codecs
import os
import secrets
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from compartc.common import limits
from compartc.common.errors import DataError, shorten

PathLike = str | os.PathLike[str]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(raw: bytes) -> str:
    """The text of a file, with plain line ends. Bytes that are not Unicode are read as Windows-1252."""
    encodings = [name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)]
    head = raw[:400]
    if head.count(0) > len(head) // 4:
        encodings.append("utf-16-le" if head[1::2].count(0) > head[0::2].count(0) else "utf-16-be")
    for encoding in (*encodings, "utf-8"):
        try:
            return plain_lines(raw.decode(encoding))
        except UnicodeDecodeError:
            continue
    return plain_lines(raw.decode("cp1252", errors="replace"))


def plain_lines(text: str) -> str:
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: PathLike, limit: int, advice: str, *, regular_only: bool = False) -> bytes:
    try:
        # A model file must not make us wait on a pipe or a device.
        if regular_only and not stat.S_ISREG(Path(path).stat().st_mode):
            raise OSError(0, "it is not an ordinary file")
        with Path(path).open("rb") as file:
            raw = b"".join(_chunks(file.fileno(), limit + 1))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"cannot read {shorten(path, 300)}: {reason}") from None
    if len(raw) > limit:
        raise DataError(f"{path} is larger than the limit of {limit >> 20} MiB; {advice}")
    return raw


def _chunks(descriptor: int, most: int) -> Iterator[bytes]:
    while most > 0 and (chunk := os.read(descriptor, min(most, 1 << 20))):
        most -= len(chunk)
        yield chunk


def read_table_bytes(path: PathLike, *, regular_only: bool = False) -> bytes:
    advice = "keep only the columns that the model reads, or pass a DataFrame"
    return read_bytes(path, limits.TABLE_BYTES, advice, regular_only=regular_only)


@dataclass
class ModelFiles:
    """The tables that a model file names. Their bytes are kept, so the model can travel without them."""

    folder: Path | None
    contents: dict[str, bytes] = field(default_factory=dict)

    def read(self, written: str) -> bytes:
        if written not in self.contents:
            if self.folder is None:
                raise DataError(f"{shorten(written, 300)} did not come with the model")
            path = self.folder / written.replace("\\", "/")
            self.contents[written] = read_table_bytes(path, regular_only=True)
        return self.contents[written]


@contextmanager
def writing(path: PathLike) -> Iterator[Path]:
    """A temporary path that takes the place of `path` if the block succeeds, and vanishes otherwise."""
    target = Path(path)
    if target.exists() and not target.is_file() and not target.is_dir():
        yield target  # a pipe or a device cannot be replaced
        return
    target = target.resolve()
    partial = target.with_name(f".partial-{secrets.token_hex(6)}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())  # some file systems report a full disk only here
        if target.is_file():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise DataError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        if partial.exists():
            partial.unlink()


def write_text(path: PathLike, text: str) -> None:
    with writing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")


def check_writable(path: PathLike) -> None:
    """Before long work whose result would be lost. It leaves nothing behind."""
    target = Path(path)
    try:
        if target.is_dir():
            raise OSError(0, "it is a folder")
        if not target.exists() or target.is_file():
            folder = next(parent for parent in target.resolve().parents if parent.exists())
            tempfile.TemporaryFile(dir=folder).close()
    except (OSError, ValueError) as error:
        raise DataError(f"cannot write {path}: {getattr(error, 'strerror', None) or error}") from None
