"""The SASL credentials of a Kafka client."""

import time
from typing import Annotated

import msgspec

from copstream.connectors.endpoint import Endpoint
from copstream.connectors.kafka.web import Service
from copstream.errors import CopstreamError, SettingsError

_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER")
_READ_AGAIN = 60.0  # seconds, for a token in a file
_ASK_AGAIN = 5.0  # seconds, after the issuer has failed


class _Grant(msgspec.Struct):
    access_token: str
    expires_in: Annotated[float, msgspec.Meta(ge=0)] = 300.0


class Login:
    """SASL settings from the address and the environment. `mechanism` is None without a login."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.user: str | None
        self.password: str | None
        self.user, self.password = endpoint.credentials() or (None, None)
        usual = "OAUTHBEARER" if endpoint.secret("TOKEN") else "PLAIN" if self.user else ""
        self.mechanism = (endpoint.setting("MECHANISM") or usual).upper() or None
        self._token, self._expires_at, self._renew_at = "", 0.0, 0.0
        variable = endpoint.variable
        if self.mechanism not in (None, *_MECHANISMS):
            raise SettingsError(f"{variable('MECHANISM')} must be one of {', '.join(_MECHANISMS)}")
        if self.mechanism == "OAUTHBEARER":
            if not (endpoint.secret("TOKEN") or (self.user and endpoint.setting("TOKEN_URL"))):
                raise SettingsError(
                    f"OAUTHBEARER needs {variable('TOKEN')}, or {variable('TOKEN_URL')} with a "
                    f"client's id and secret in {variable('USERNAME')} and _PASSWORD"
                )
            self.token()
        elif self.mechanism and not self.user:
            raise SettingsError(
                f"{variable('MECHANISM')} is set, but {variable('USERNAME')} is not"
            )

    @property
    def protocol(self) -> str:
        return "SASL_" * bool(self.mechanism) + ("SSL" if self.endpoint.has_tls else "PLAINTEXT")

    def token(self) -> tuple[str, float]:
        """Return the OAuth token and its expiry time, until which it serves if renewal fails."""
        if given := self.endpoint.secret("TOKEN"):
            self._token, self._expires_at = given, time.time() + _READ_AGAIN
        elif time.time() >= self._renew_at:
            try:
                grant = self._ask()
            except CopstreamError:
                if time.time() >= self._expires_at:
                    raise
                self._renew_at = min(time.time() + _ASK_AGAIN, self._expires_at)
                return self._token, self._expires_at
            self._token, self._expires_at = grant.access_token, time.time() + grant.expires_in
            self._renew_at = time.time() + grant.expires_in / 2
        return self._token, self._expires_at

    def token_at_any_rate(self) -> tuple[str, float]:
        """Return a token for a callback that must not fail, even one that has expired."""
        try:
            token, expires_at = self.token()
        except CopstreamError:
            token, expires_at = self._token, 0.0
        return token, max(expires_at, time.time() + _ASK_AGAIN)

    def _ask(self) -> _Grant:
        """Request a token by OAuth's client credentials flow."""
        issuer = Service(self.endpoint.setting("TOKEN_URL") or "", "KAFKA")
        scope = self.endpoint.setting("SCOPE")
        form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        status, body = issuer.post(form, self.endpoint.authorization())
        try:
            return msgspec.json.decode(body, type=_Grant, strict=False)
        except msgspec.DecodeError:
            raise CopstreamError(f"{issuer} gave no token, and the status {status}") from None

    def hide(self, text: str) -> str:
        for secret in filter(None, [self.password, self._token]):
            text = text.replace(secret, "***")
        return text
