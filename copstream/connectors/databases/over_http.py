"""What the databases that answer over HTTP share: logins, errors, and paging by time."""

import contextlib
import hashlib
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Generic, TypeVar
from urllib.parse import urlencode

import msgspec

from copstream.base.records import Records
from copstream.base.times import LIMIT, parse_duration
from copstream.connectors.databases.port import Database
from copstream.connectors.endpoint import DownError, Endpoint, is_down
from copstream.connectors.http_client import FAILURES, HttpClient, cause_of
from copstream.connectors.retry import is_retryable
from copstream.errors import CopstreamError, DataError, SettingsError
from copstream.formats.columns import text_of
from copstream.formats.options import ReadOptions
from copstream.runtime.history_options import parse_history
from copstream.runtime.options import Options

Page = TypeVar("Page")
Answer = TypeVar("Answer")

BATCH = 65_000  # values
_USUAL_ANSWER = 2 << 20  # bytes, which pages are sized for
_LONGEST_ANSWER = 16 << 20  # unless the page cannot be made shorter
_LONGEST_OF_ONE_TIME = 256 << 20
_GROWTH = 8


class TooMuchError(DataError):
    """The server may answer for a shorter range."""


class _Failure(msgspec.Struct):
    error: str = ""
    message: str = ""


class HttpDatabase(Database, Generic[Page]):
    """Reads a range in half-open pages, whose width follows the size of the answers."""

    has_one_row_a_time = True
    token_kind = "Bearer"
    too_much: tuple[str, ...] = ()  # words of the errors that a shorter range may avoid
    passing: tuple[str, ...] = ()  # and of those that another try may
    width: int  # of the next page, in nanoseconds
    widest = LIMIT

    def __init__(self, endpoint: Endpoint, options: Options) -> None:
        title, self.reading = endpoint.connector.title, options.reading
        self.endpoint = endpoint = replace(endpoint, role=title.upper())
        self.name = f"{title.lower()}+{endpoint}"
        if set("?#") & set(endpoint.path):
            raise SettingsError(
                f"{self.name}: the address takes no ? or #; give the query with --query, "
                f"and a token in {endpoint.variable('TOKEN')}"
            )
        self.query = (self.reading.query or "").strip()
        if not self.query:
            raise SettingsError(f"{self.name} needs --query")
        self._refuse_idle_flags(options)
        self._client = HttpClient(endpoint, endpoint.authorization(self.token_kind), "150s")
        self._longest, self._received = _LONGEST_ANSWER, 0

    def _refuse_idle_flags(self, options: Options) -> None:
        history = parse_history(options.running.history)
        if history and not history.duration:
            return  # they may be for that source
        usual, connector = ReadOptions(), self.endpoint.connector
        for name, value in msgspec.structs.asdict(self.reading).items():
            if name not in connector.reading and value != getattr(usual, name, None):
                flag = name.replace("_", "-")
                raise SettingsError(f"--{flag} does not apply to {connector.title}; see --query")

    def identify(self, *parts: object) -> None:
        told = repr((self.endpoint.path.strip("/"), self.query, *parts)).encode()
        self.identity = f"{self.name} {hashlib.sha256(told).hexdigest()[:16]}"

    def delay(self, usual: int) -> int:
        """Return how far to keep behind the present."""
        given = self.endpoint.setting("DELAY")
        return parse_duration(given, self.endpoint.variable("DELAY")) if given else usual

    @abstractmethod
    def page(self, start: int, end: int) -> Page:
        """Ask for the rows from `start` and before `end`. Both are multiples of `step`."""

    @abstractmethod
    def batches(self, page: Page) -> Iterator[Records]:
        """Yield the page's rows in order, or one empty batch."""

    def pages(self, start: int, end: int) -> Iterator[Records]:
        step = self.step or 1
        while start < end:
            width = min(max(min(self.width, self.widest) // step, 1) * step, end - start)
            self._longest = _LONGEST_ANSWER if width > step else _LONGEST_OF_ONE_TIME
            try:
                page = self.page(start, start + width)
            except TooMuchError:
                if width <= step:
                    raise
                self.width = width // _GROWTH
                continue
            except DownError:
                self.width = width // 2  # it may have taken too long
                raise
            start += width
            if start < end or self._received > _USUAL_ANSWER:
                self.width = min(width * _USUAL_ANSWER // (self._received + 1), width * _GROWTH)
            yield from self.batches(page)

    def ask(self, path: str, parameters: Mapping[str, str]) -> bytes:
        url = f"{self.endpoint.url.rstrip('/')}/{path}?{urlencode(parameters)}"
        body = bytearray()
        try:
            with self._client.request(url) as response:
                for part in response.stream(1 << 18):
                    body += part
                    if len(body) > self._longest:
                        raise TooMuchError(f"{self.name}: the query matches too many series")
        except FAILURES as error:
            cause = cause_of(error)
            if isinstance(cause, OSError) and (not body or not is_down(cause)):
                raise self.endpoint.cannot_reach(cause) from None
            raise self.down("its answer was cut off") from None
        self._received = len(body)
        if response.status != 200:
            raise self._refusal(response.status, bytes(body))
        return bytes(body)

    def _refusal(self, status: int, body: bytes) -> CopstreamError:
        said = body[: 1 << 16].decode(errors="replace")
        with contextlib.suppress(ValueError, msgspec.DecodeError):
            failure = msgspec.json.decode(body, type=_Failure)
            said = failure.error or failure.message or said
        hint = ""
        if status in (401, 403):
            hint = f"; see {self.endpoint.variable('TOKEN')}, or _USERNAME and _PASSWORD"
        elif status in (301, 302, 303, 307, 308, 404):
            hint = "; check the scheme and the path of the address"
        return self.failure(f"HTTP status {status}", said, is_retryable(status), hint)

    def failure(
        self, what: str, said: str, may_pass: bool = False, hint: str = ""
    ) -> CopstreamError:
        """Return the error for what the server has said."""
        words = self._client.redact(said)
        reason = f"it answered with {what}" + f" ({words})" * bool(words) + hint
        if any(each in said for each in self.too_much):
            return TooMuchError(f"{self.name}: {reason}")
        if may_pass or any(each in said for each in self.passing):
            return self.down(reason)
        return DataError(f"{self.name}: {reason}")

    def down(self, reason: str) -> DownError:
        return DownError(f"{self.name}: {reason}", reason)

    def decoded(self, text: bytes, kind: type[Answer]) -> Answer:
        try:
            return msgspec.json.decode(text, type=kind)
        except (ValueError, msgspec.DecodeError) as error:
            if text[:1] in b"{" and not isinstance(error, msgspec.ValidationError):
                raise self.down("its answer was cut off") from None
            raise self.strange_answer() from None

    def strange_answer(self) -> DataError:
        title = self.endpoint.connector.title
        return DataError(f"{self.name} does not answer as {title} does; check the address")

    def chosen_key(self, labels: Mapping[str, object], series: str) -> str:
        """Return the key that --key makes of a series' labels."""
        names = (self.reading.key or "").split("+")
        for name in names:
            if not text_of(labels.get(name)):
                raise DataError(f"--key: the series {series!r:.200} has no {name!r}")
        return "/".join(text_of(labels[name]) for name in names)

    def close(self) -> None:
        self._client.close()


def round_up(time: int, step: int) -> int:
    return -(-time // step) * step
