"""The members of zip and tar archives, and which of them hold the data.

Hidden files, READMEs and licences are left out. Documents, and notes with more letters than digits,
are left out with a warning.
"""

import logging
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import IO

from copstream.base.text import matches
from copstream.errors import DataError, SettingsError
from copstream.formats.containers import DAMAGE, Meter, chunks_of, codec_of, natural_order
from copstream.formats.fields import listed
from copstream.formats.naming import series_names
from copstream.formats.text import Chunks

log = logging.getLogger("copstream")

Members = Mapping[str, Callable[[], IO[bytes] | None]]  # what opens each

_NEVER_DATA = (".", "readme", "license", "thumbs.db")
_DOCUMENTS = {"pdf", "md", "rst", "doc", "docx", "rtf", "png", "jpg", "jpeg", "gif", "svg", "xml"}
_MAYBE_NOTES = {"", "txt", "json", "html", "htm", "log", "names", "yml", "yaml", "md5", "sha256"}
_MEMBER_COST = 1 << 12  # so that countless empty members are a limit too


def open_zip(file: IO[bytes], meter: Meter) -> Members | str:
    """The members, or the name of the format if that is one which is kept in a zip."""
    try:
        archive = zipfile.ZipFile(file)
    except (*DAMAGE, zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise DataError(f"the zip archive is damaged: {error}") from None
    meter.check(sum(member.file_size for member in archive.infolist()))
    names = archive.namelist()
    if "[Content_Types].xml" in names or "mimetype" in names:
        return "xlsx"
    if names and all(name.endswith(".npy") for name in names):
        return "npz"
    return {name: partial(archive.open, name) for name in names if not name.endswith("/")}


def open_tar(file: IO[bytes], meter: Meter) -> Members:
    """Links are left out, and nothing is written under a member's name."""
    try:
        archive = tarfile.open(fileobj=file, mode="r:", errors="backslashreplace")  # noqa: SIM115
        files = [member for member in archive if member.isfile()]
        file.seek(archive.offset)
    except (*DAMAGE, tarfile.TarError, ValueError, OverflowError) as error:
        raise DataError(f"the tar archive is damaged: {error}") from None
    if file.read(512) != bytes(512):  # tarfile takes a bad header for the end
        raise DataError("the tar archive is damaged or cut short")
    meter.check(sum(member.size for member in files))
    return {each.name.removeprefix("./"): partial(archive.extractfile, each) for each in files}


def data_in(
    members: Members, patterns: tuple[str, ...], meter: Meter
) -> Iterator[tuple[str, str, Chunks]]:
    """The name, series and bytes of each member that --member names, or else that holds data."""
    names = sorted(filter(None, members), key=natural_order)
    chosen = _matching(names, patterns) if patterns else _without_side_files(names, members)
    for name, series in series_names(chosen).items():
        meter.add(_MEMBER_COST)
        yield name, series, meter.unpacking(_chunks(members, name))


def _chunks(members: Members, name: str) -> Chunks:
    try:
        member = members[name]()
    except (*DAMAGE, RuntimeError, zipfile.BadZipFile, ValueError) as error:
        raise DataError(f"cannot unpack {name}: {error}") from None
    if member is not None:
        with member:
            yield from chunks_of(member, "zip" if isinstance(member, zipfile.ZipExtFile) else "tar")


def _matching(names: list[str], patterns: tuple[str, ...]) -> list[str]:
    found = set()
    for pattern in patterns:
        fitting = (
            [pattern]
            if pattern in names
            else [
                name
                for name in names
                if not _base(name).startswith(".")
                and (matches(name, pattern) or matches(_base(name), pattern))
            ]
        )
        if not fitting:
            raise SettingsError(f"--member: none matches {pattern!r}; there are {listed(names)}")
        found.update(fitting)
    return [name for name in names if name in found]


def _without_side_files(names: list[str], members: Members) -> list[str]:
    names = [name for name in names if not _base(name).lower().startswith(_NEVER_DATA)]
    aside = {name for name in names if _is_side_file(name, members)} if names[1:] else set()
    # Records in JSON have many words too, so they stand or fall together.
    if any(_ending(name) == "json" and name not in aside for name in names):
        aside = {name for name in aside if _ending(name) != "json"}
    data = [name for name in names if name not in aside]
    data = data or [name for name in names if _ending(name) not in _DOCUMENTS] or names
    if passed := sorted(set(names) - set(data)):
        log.warning("passing over %s in the archive as no data; see --member", listed(passed))
    return data


def _is_side_file(name: str, members: Members) -> bool:
    """A document, or notes: text that has more letters than digits, even after its start."""
    if _ending(name) not in _MAYBE_NOTES:
        return _ending(name) in _DOCUMENTS
    head = next(_chunks(members, name), b"")[:65_536]
    if codec_of(head) or b"\0" in head:
        return False
    rest = head[head.find(b"\n", len(head) // 2, -1) + 1 :]
    return len(re.findall(rb"[A-Za-z]", rest)) > len(re.findall(rb"\d", rest))


def _base(name: str) -> str:
    return name.rpartition("/")[2]


def _ending(name: str) -> str:
    _, dot, ending = _base(name).rpartition(".")
    return ending.lower() if dot else ""
