"""The web services beside a cluster: its schema registry, and the issuer of its tokens."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import urllib3

from copstream.connectors.endpoint import Endpoint
from copstream.errors import CopstreamError, SettingsError


class ServiceDownError(CopstreamError):
    pass


class Service:
    """An HTTP service.

    Its login and certificates come from the variables with `role` in their names.
    """

    def __init__(self, address: str, role: str) -> None:
        if not address.lower().startswith(("http://", "https://")):
            raise SettingsError(f"the {role.lower()} address must start with http:// or https://")
        self.endpoint = replace(Endpoint.parse(address), role=role)
        self._tls = self.endpoint.tls()

    def __str__(self) -> str:
        return str(self.endpoint)

    def get(self, path: str) -> tuple[int, bytes]:
        url = self.endpoint.url.rstrip("/") + path
        return self._ask("GET", url, headers=self.endpoint.authorization())

    def post(self, form: Mapping[str, str], headers: Mapping[str, str]) -> tuple[int, bytes]:
        url = self.endpoint.url
        return self._ask("POST", url, fields=form, headers=headers, encode_multipart=False)

    def _ask(self, method: str, url: str, **more: Any) -> tuple[int, bytes]:
        try:
            with urllib3.PoolManager(ssl_context=self._tls, timeout=5.0, retries=False) as pool:
                response = pool.request(method, url, **more)
        except urllib3.exceptions.HTTPError:
            reason = self.endpoint.unreachable() or "it gives no answer"
            raise ServiceDownError(f"cannot reach {self}: {reason}") from None
        if response.status >= 500 or response.status in (408, 429):
            raise ServiceDownError(f"{self} answers with the status {response.status}")
        return response.status, response.data
