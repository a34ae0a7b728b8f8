"""A zip of daily files, as OMIE publishes a month or a year, read as one table."""

import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from datetime import timedelta
from fnmatch import fnmatchcase
from itertools import chain, repeat
from pathlib import PurePosixPath
from typing import Any

from omie_client.errors import InvalidInput
from omie_client.formats.problems import quoted
from omie_client.formats.published.names import parse_name
from omie_client.formats.text import MAX_FILE_BYTES, decode
from omie_client.log import get_logger
from omie_client.market.table import Table

log = get_logger(__name__)

MAX_UNPACKED_BYTES = 300_000_000
MAX_MEMBERS = 40_000

_CHOOSE = "Choose among its files with --member PATTERN (member= in Python)"
# Python unpacks the other methods without a bound, whatever size the archive declares.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_ONLY_HEADINGS = 4
_ENTRY_MARK = b"PK\x01\x02"
# What browsers and file managers add to the name of a second copy.
_COPY = re.compile(r" ?\([0-9]+\)|[ _-]+c[oó]p(y|ia)( [0-9]+)?|^c[oó]p(y of|ia de) ")


def is_zip(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def read_archive(
    data: bytes, name: str, pattern: str | None, read: Callable[[str, str], Table]
) -> Table:
    """`read` makes a table of one member's text and name. Nothing is unpacked to disk."""
    if data.count(_ENTRY_MARK) > MAX_MEMBERS:
        raise InvalidInput(f"{name} has more files than the limit of {MAX_MEMBERS:,}. Unpack it.")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = _chosen(archive, name, pattern)
            return _joined(_tables(archive, members, name, read), name)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, UnicodeError) as error:
        raise InvalidInput(f"{name} is cut off or damaged ({error}). Download it again.") from None


def _name(member: zipfile.ZipInfo) -> str:
    return PurePosixPath(member.filename.replace("\\", "/")).name


def _chosen(archive: zipfile.ZipFile, name: str, pattern: str | None) -> list[zipfile.ZipInfo]:
    if {"[Content_Types].xml", "mimetype"}.intersection(archive.namelist()):
        raise InvalidInput(f"{name} is a workbook. Save it as CSV, or read OMIE's own file.")
    files = [m for m in archive.infolist() if not m.is_dir() and not _name(m).startswith(".")]
    wanted = [m for m in files if fnmatchcase(_name(m).lower(), (pattern or "*").lower())]
    if not wanted:
        like = f" like {quoted(pattern)}. Its first is {quoted(_name(files[0]))}" if files else ""
        raise InvalidInput(f"{name} has no file{like}.")
    members = _latest(wanted)
    size = sum(member.file_size for member in members)
    if size > MAX_UNPACKED_BYTES:
        raise InvalidInput(
            f"{name} unpacks to {size / 1e6:,.0f} MB, and the limit is "
            f"{MAX_UNPACKED_BYTES / 1e6:g} MB. {_CHOOSE}, such as {quoted(_name(members[0]))}."
        )
    for member in members:
        where = f"{quoted(_name(member))} in {name}"
        if member.file_size > MAX_FILE_BYTES:
            raise InvalidInput(f"{where} is larger than the limit of {MAX_FILE_BYTES / 1e6:g} MB.")
        if member.flag_bits & 1 or member.compress_type not in _METHODS:
            raise InvalidInput(f"{where} has a password or an unusual compression. Unpack it.")
    return members


def _plain_name(member: zipfile.ZipInfo) -> str:
    return _COPY.sub("", _name(member).lower())


def _latest(members: list[zipfile.ZipInfo]) -> list[zipfile.ZipInfo]:
    """The highest version of each file, in the order of their names, and its differing copies."""
    versions: dict[str, dict[int, dict[int, zipfile.ZipInfo]]] = {}
    for member in members:
        version = parse_name(own := _plain_name(member)).version
        stem = own if version is None else own.partition(".")[0]
        versions.setdefault(stem, {}).setdefault(version or 0, {}).setdefault(member.CRC, member)
    return [copy for _, each in sorted(versions.items()) for copy in each[max(each)].values()]


def _tables(
    archive: zipfile.ZipFile,
    members: list[zipfile.ZipInfo],
    name: str,
    read: Callable[[str, str], Table],
) -> Iterator[tuple[str, Table]]:
    seen: set[bytes] = set()
    digests: dict[str, bytes] = {}
    for member in members:
        label = f"{_name(member)} in {name}"
        with archive.open(member) as file:
            text = decode(file.read(member.file_size + 1), label)
        # Copies may differ in their line endings alone.
        digest, own = hashlib.sha256(text.replace("\r", "").encode()).digest(), _plain_name(member)
        is_copy = own in digests
        if digests.setdefault(own, digest) != digest:
            raise InvalidInput(f"{name} has two different files named {quoted(own)}. Unpack it.")
        if is_copy or (digest in seen and text.count("\n") > _ONLY_HEADINGS):
            log.warning("a file in the archive repeats another", archive=name, file=_name(member))
        elif text.strip():
            seen.add(digest)
            yield _name(member), read(text, label)
        else:
            log.warning("a file in the archive is empty", archive=name, file=_name(member))


def _joined(tables: Iterator[tuple[str, Table]], name: str) -> Table:
    """Each row also says what its own file's `meta` would have said."""
    parts: list[tuple[Table, dict[str, Any]]] = []
    metas: dict[str, dict[str, Any]] = {}
    family = None
    for file, table in tables:
        if (family := family or table.meta["family"]) != table.meta["family"]:
            raise InvalidInput(
                f"{name} mixes the families {family} and {table.meta['family']}. "
                f"{_CHOOSE}, such as {quoted(file.partition('_')[0] + '_*')}."
            )
        meta = metas[file] = {**table.meta, "file": file}
        keys = ("day", "session", "period_minutes", "file")
        more = {key: meta[key] for key in keys if key in meta and key not in table.columns}
        parts.append((table, more))
    if not parts:
        raise InvalidInput(f"Every file in {name} is empty. Download it again.")
    days = sorted({meta["day"] for meta in metas.values() if meta.get("day")})
    if days and (missing := (days[-1] - days[0]).days + 1 - len(days)):
        after = (day + timedelta(days=1) for day in days)
        first = min(set(after).difference(days))
        log.warning(
            "days are missing from the archive", archive=name, days=missing, first=str(first)
        )
    columns = tuple(
        dict.fromkeys(each for table, more in parts for each in (*table.columns, *more))
    )
    lengths = {meta.get("period_minutes") for meta in metas.values()}
    whole = {
        "family": family,
        "day": days[0] if len(days) == 1 else None,
        "version": None,
        "period_minutes": lengths.pop() if len(lengths) == 1 else None,
        "files": tuple(metas),
    }

    def cells(column: str) -> Iterator[Any]:
        """A report's columns change over the years, and those that a file lacks are empty."""
        return chain.from_iterable(
            table.column(column)
            if column in table.columns
            else repeat(more.get(column), len(table))
            for table, more in parts
        )

    return Table.from_columns(columns, [list(cells(each)) for each in columns], meta=whole)
