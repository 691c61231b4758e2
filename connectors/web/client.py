"""JSON over HTTP, with credentials that go to one host only and reach no message."""

import base64
import http.client
import json
import ssl
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path

from streamfill._types import Json

from ..notices.errors import UserError

LARGEST_ANSWER = 16 * 2**20
SECONDS = 5.0


class Unavailable(Exception):
    """The service gave no good answer, and may give one later."""

    def __init__(self, text: str, answer: Json | None = None) -> None:
        super().__init__(text)
        self.answer = answer or {}


class WebService:
    """`what` names it in errors. A user and a password may also stand in the URL."""

    def __init__(
        self, what: str, url: str, login: tuple[str, str] | None, cafile: Path | None = None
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
        try:
            self._tls = ssl.create_default_context(cafile=cafile)
        except OSError as error:
            raise UserError(f"can't load {cafile}: {error.strerror or error}") from None

    def ask(self, path: str = "", body: bytes | None = None, kind: str | None = None) -> Json:
        """A GET, or with a `body` of that `kind` a POST."""
        url = self._url._replace(path=self._url.path.rstrip("/") + path) if path else self._url
        request = urllib.request.Request(url.geturl(), body, {"Content-Type": kind} if kind else {})
        if self._login:
            secret = base64.b64encode(":".join(self._login).encode()).decode()
            request.add_unredirected_header("Authorization", f"Basic {secret}")
        try:
            try:
                reply = urllib.request.urlopen(request, timeout=SECONDS, context=self._tls)
            except urllib.error.HTTPError as refusal:
                reply = refusal
            with reply:
                status, answer = reply.status, _as_object(reply.read(LARGEST_ANSWER))
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "reason", error)
            raise Unavailable(f"{self.name} can't be reached: {cause}") from None
        if status in (401, 403):
            raise Unavailable(f"{self.name} refused the login ({status}): check its credentials")
        if status != 200 or answer is None:
            said = str((answer or {}).get("message") or (answer or {}).get("error") or "")[:200]
            fault = (
                f"{status} {said}".strip() if answer else f"{status}, and no JSON: check the URL"
            )
            raise Unavailable(f"{self.name} answered {fault}", answer)
        return answer


def _as_object(content: bytes) -> Json | None:
    try:
        answer = json.loads(content)
    except (ValueError, RecursionError):
        return None
    return answer if isinstance(answer, dict) else None
