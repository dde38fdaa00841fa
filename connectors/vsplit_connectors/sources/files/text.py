"""Decompresses and decodes a text file to UTF-8."""

import codecs
import itertools
import re
from collections.abc import Iterator

import pyarrow as pa

from vsplit_connectors.errors import SourceError
from vsplit_connectors.sources.files.listing import SourceFile
from vsplit_connectors.sources.notes import Say, ignore
from vsplit_connectors.stores import scheme_of

LONGEST_RECORD = 64 << 20

_CHUNK = 1 << 20
_REMOTE_CHUNK = 8 << 20
_COMPRESSIONS = {
    rb"\x1f\x8b": "gzip",
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zstd",
    rb"BZh[1-9]1AY&SY": "bz2",
}
_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5"]
_WESTERN_UTF8 = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]")
# Western text rarely has three accents in a row, and has no signs such as ³ or ¹ inside a word.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3,}|[\x81\x8d\x8f\x90\x9d]|[\xa3\xa5\xaf\xb3\xb9\xbf][a-z]{2}|[a-z][\xb3\xb9\xbf][a-z]"
)
_ENOUGH_TO_GUESS = 64  # non-ASCII bytes


def line_ends(data: bytes) -> int:
    return data.count(b"\n") + (data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else 0)


def utf8_chunks(file: SourceFile, encoding: str | None, say: Say) -> Iterator[bytes]:
    """Yield the file as valid UTF-8 with no byte-order mark. A chunk may end between any two characters.

    Chunks without a line break are held back, so that no parser spends time on a line that is too long.
    """
    held: list[bytes] = []
    sent = length = 0
    for chunk in _as_utf8(file, encoding, say):
        held.append(chunk)
        feed = chunk.rfind(b"\n")
        last = max(feed, chunk.rfind(b"\r", feed + 1))
        if length + len(chunk) > LONGEST_RECORD and length + len(re.split(rb"[\r\n]", chunk)[0]) > LONGEST_RECORD:
            raise SourceError(
                f"{file.label}, line {_lines_before(_as_utf8(file, encoding, ignore), sent) + 1}: the row is longer "
                f"than {LONGEST_RECORD >> 20} MiB, the limit. Check that the file has one row on each line."
            )
        length = length + len(chunk) if last < 0 else len(chunk) - last - 1
        if last >= 0:
            sent += sum(map(len, held))
            yield b"".join(held)
            held = []
    yield b"".join(held)


def _as_utf8(file: SourceFile, encoding: str | None, say: Say) -> Iterator[bytes]:
    chunks = _decompressed(file)
    first = next(chunks, b"")
    encoding = _marked(first, encoding, say) or encoding
    decoded = _decoded(file, itertools.chain([first], chunks), encoding, say)
    yield next(decoded, b"").removeprefix(codecs.BOM_UTF8)
    yield from decoded


def _decompressed(file: SourceFile) -> Iterator[bytes]:
    with file.open() as raw:
        start = raw.read(10)
        raw.seek(0)
        kind = next((kind for magic, kind in _COMPRESSIONS.items() if re.match(magic, start)), None)
        stream = pa.BufferedInputStream(raw, _REMOTE_CHUNK) if scheme_of(file.folder.url) else raw
        try:
            stream = pa.CompressedInputStream(stream, kind) if kind else stream
            yield from iter(lambda: stream.read(_CHUNK), b"")
        except (OSError, pa.ArrowInvalid):
            cause = f"its {kind} compression is damaged or cut short" if kind else "reading it failed"
            raise SourceError(f"{file.label}: {cause}. Copy or export it again.") from None


def _marked(start: bytes, given: str | None, say: Say) -> str | None:
    """Detect the encoding from a byte-order mark, which overrides `given`, or else from the zero bytes of UTF-16."""
    for mark, encoding in _BOMS.items():
        if start.startswith(mark):
            if encoding != "utf-8" and not given:
                say(f"reading the text as {encoding.upper()}, by its byte-order mark.")
            return encoding
    even, odd = start[0:2000:2].count(0), start[1:2000:2].count(0)
    if not given and max(even, odd) > max(len(start[:2000]) // 4, 4 * min(even, odd), 1):
        encoding = "utf-16-be" if even > odd else "utf-16-le"
        say(f"reading the text as {encoding}. If that is wrong, set `encoding`.")
        return encoding
    return None


def _decoded(file: SourceFile, chunks: Iterator[bytes], encoding: str | None, say: Say) -> Iterator[bytes]:
    sent, guessed = 0, encoding is None
    if encoding is None:  # All candidates agree on ASCII, so the guess can wait for the first non-ASCII byte.
        for chunk in chunks:
            if not chunk.isascii():
                chunk += next(chunks, b"")
                encoding, chunks = _guess(file, chunk, say), itertools.chain([chunk], chunks)
                break
            sent += len(chunk)
            yield chunk
    decoder = _decoder(encoding or "utf-8")
    for chunk in itertools.chain(chunks, [b""]):
        state = decoder.getstate()
        try:
            if guessed and encoding == "cp1252" and (mixed := _WESTERN_UTF8.search(chunk)):
                raise UnicodeDecodeError(encoding, chunk, mixed.start(), mixed.end(), "UTF-8")
            text = decoder.decode(chunk, final=not chunk).encode()
        except UnicodeError as error:
            decoder.setstate(state)
            decoder.errors = "ignore"
            good = chunk[: max(getattr(error, "start", 0) - len(state[0]), 0)]
            before = line_ends(decoder.decode(good).encode(errors="ignore")) if good[1:] else 0
            line = _lines_before(_decompressed(file), sent, encoding) + before + 1
            cause = "the file mixes encodings, or is damaged" if guessed else f"the text is not {encoding}"
            raise SourceError(
                f"{file.label}, line {line}: {cause}. Set `encoding` to the right one, or save the file as UTF-8."
            ) from None
        sent += len(chunk)
        yield text


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    try:
        b"a".decode(encoding, "ignore")  # This rejects codecs that are not for text, such as zip.
        return codecs.getincrementaldecoder(encoding)()
    except (LookupError, ValueError):
        raise SourceError(f"there is no encoding {encoding!r}. Use a name such as utf-8, utf-16 or cp1252.") from None


def _lines_before(chunks: Iterator[bytes], size: int, encoding: str | None = None) -> int:
    """Count the lines in the first `size` bytes. Rereading them after an error is cheaper than always counting."""
    decoder, count, last = _decoder(encoding or "utf-8"), 0, b""
    for chunk in chunks:
        if size <= 0:
            break
        text = decoder.decode(chunk[:size]).encode()
        count += line_ends(last + text) - line_ends(last)
        size, last = size - len(chunk), text[-1:]
    return count


def _guess(file: SourceFile, sample: bytes, say: Say) -> str:
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(sample)
    invalid = len(re.findall("[\udc80-\udcff]", text))
    if len(text) - len(text.encode("ascii", "ignore")) >= 2 * invalid and (invalid or not text.isascii()):
        return "utf-8"  # If there are a few invalid bytes, decoding will report them.
    beyond = sum(map(len, re.findall(rb"[\x80-\xff]+", sample)))
    foreign = sum(map(len, _NOT_WESTERN.findall(sample)))
    encoding = "cp1252" if foreign * 5 < beyond else _guess_code_page(sample) if beyond >= _ENOUGH_TO_GUESS else None
    if not encoding:
        raise SourceError(
            f"{file.label} is not UTF-8, and its code page cannot be told. "
            "Set `encoding`, such as cp1252, cp1251, cp932, gbk or cp949, or save the file as UTF-8."
        )
    say(f"the text is not UTF-8, so it is read as {encoding}. If letters come out wrong, set `encoding`.")
    return encoding


def _guess_code_page(sample: bytes) -> str | None:
    from charset_normalizer import from_bytes

    # Digits and separators would outweigh the letters. These separator bytes never occur inside a character.
    cells = [cell for cell in re.split(rb'[,;\t\r\n"]', sample)[:-1] if not cell.isascii()]
    best = from_bytes(b" ".join(cells[:5000]), cp_isolation=["cp1252", *_CODE_PAGES]).best()
    return best.encoding if best else None
