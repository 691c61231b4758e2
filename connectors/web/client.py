"""JSON over HTTP, with credentials that go to one host only and reach no message."""

import base64
import http.client
import json
import re
import ssl
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Mapping
from pathlib import Path

from streamfill._types import Json

from ..notices.errors import UserError

LARGEST_ANSWER = 16 * 2**20
SECONDS = 5.0


class Unavailable(Exception):
    """The service gave no good answer, and may give one later."""

    def __init__(self, text: str, answer: Json | None = None, status: int | None = None) -> None:
        super().__init__(text)
        self.answer, self.status = answer or {}, status


class WebService:
    """`what` names it in errors. A user and a password may also stand in the URL.

    A bearer `token` is given, or read from a file for each request. `identity` is a client's
    certificate and its key. The values of `headers` are kept as secret as those.
    """

    def __init__(
        self,
        what: str,
        url: str,
        login: tuple[str, str] | None,
        cafile: Path | None = None,
        *,
        token: str | Path | None = None,
        identity: tuple[Path, Path | None] | None = None,
        seconds: float = SECONDS,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        try:
            parts = urllib.parse.urlsplit(url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            valid = False
        if not valid:
            raise UserError(f"{what} needs a URL that begins with http:// or https://")
        if parts.username and not login:
            login = urllib.parse.unquote(parts.username), urllib.parse.unquote(parts.password or "")
        self._url = parts._replace(netloc=parts.netloc.rpartition("@")[2])
        self.name, self._login = f"{what} at {self._url._replace(query='').geturl()}", login
        self._token, self._seconds, loading = token, seconds, cafile
        self._headers = dict(headers or {})
        try:
            self._tls = ssl.create_default_context(cafile=cafile)
            if identity:
                loading = identity[0]
                self._tls.load_cert_chain(*identity, password="")  # or OpenSSL would prompt
        except OSError as error:
            raise UserError(f"can't load {loading}: {error.strerror or error}") from None

    def ask(
        self, path: str = "", body: bytes | None = None, kind: str | None = None, query: str = ""
    ) -> Json:
        """A GET, or with a `body` of that `kind` a POST."""
        url = self._url._replace(path=self._url.path.rstrip("/") + path) if path else self._url
        url = url._replace(query="&".join(filter(None, (url.query, query))))
        request = urllib.request.Request(url.geturl(), body, {"Content-Type": kind} if kind else {})
        if credentials := self._credentials():
            request.add_unredirected_header("Authorization", credentials)
        for name, value in self._headers.items():
            request.add_unredirected_header(name, value)
        try:
            try:
                reply = urllib.request.urlopen(request, timeout=self._seconds, context=self._tls)
            except urllib.error.HTTPError as refusal:
                reply = refusal
            with reply:
                status, content = reply.status or 0, reply.read(LARGEST_ANSWER + 1)
        except (http.client.InvalidURL, UnicodeError):  # their texts quote the URL's parameters
            raise Unavailable(f"{self.name} has a character that no URL may have") from None
        except (OSError, http.client.HTTPException) as error:
            cause = error.reason if isinstance(error, urllib.error.URLError) else error
            raise Unavailable(f"{self.name} can't be reached: {cause}") from None
        if status != 200 or (answer := _as_object(content)) is None:
            raise self._fault(status, content, credentials)
        return answer

    def _credentials(self) -> str:
        if self._token is None:
            pair = ":".join(self._login or ()).encode()
            return f"Basic {base64.b64encode(pair).decode()}" if pair else ""
        try:
            token = (
                self._token if isinstance(self._token, str) else self._token.read_text("latin-1")
            )
        except OSError as error:
            raise Unavailable(f"can't read {self._token}: {error.strerror}") from None
        if not re.fullmatch(r"[!-~]+", token := token.strip()):
            raise Unavailable(f"the token for {self.name} is empty, or is not one word of ASCII")
        return f"Bearer {token}"

    def _fault(self, status: int, content: bytes, credentials: str) -> Unavailable:
        answer = _as_object(content) or {}
        said = str(answer.get("message") or answer.get("error") or "")
        if not answer and len(content) <= 200 and b"<" not in content:
            said = content.decode(errors="replace")
        secrets = [credentials.partition(" ")[2], (self._login or ("", ""))[1]]
        secrets += [value.rpartition(" ")[2] for value in self._headers.values() if len(value) > 3]
        for secret in filter(None, secrets):
            said = said.replace(secret, "***")
        if len(said := " ".join(said.split())) > 400:  # the cause may come after a whole query
            said = f"{said[:150]} … {said[-250:]}"
        fault = f"{status} {said}".strip()
        if status in (401, 403):
            fault = f"refused the login ({fault}): check its credentials"
        elif len(content) > LARGEST_ANSWER:
            fault = f"answered with more than {LARGEST_ANSWER // 2**20} MiB"
        else:
            fault = f"answered {fault}" + ", and no JSON: check the URL" * (
                not answer and status < 500
            )
        return Unavailable(f"{self.name} {fault}", answer, status)


def _as_object(content: bytes) -> Json | None:
    try:
        answer = json.loads(content)
    except (ValueError, RecursionError):
        return None
    return answer if isinstance(answer, dict) else None
