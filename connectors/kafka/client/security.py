"""How a client proves who it is, and whom it trusts."""

import importlib.util
import ssl
import threading
import time
import urllib.parse
from pathlib import Path

from kafka.net.sasl.oauth import AbstractTokenProvider

from ...notices.errors import UserError
from ...web.client import Unavailable, WebService
from ..options import Access


class Tokens(AbstractTokenProvider):  # type: ignore[misc]
    """From a file that something else renews, or by OAuth's grant of client credentials."""

    def __init__(self, source: Path | WebService, scope: str | None) -> None:
        self._source, self._scope, self._lock = source, scope, threading.Lock()
        self._token, self._renewal = "", 0.0

    def token(self) -> str:
        if isinstance(self._source, Path):
            return self._source.read_text().strip()
        with self._lock:
            if time.monotonic() >= self._renewal:
                form = {"grant_type": "client_credentials"}
                form |= {"scope": self._scope} if self._scope else {}
                body = urllib.parse.urlencode(form).encode()
                answer = self._source.ask("", body, "application/x-www-form-urlencoded")
                if not isinstance(token := answer.get("access_token"), str):
                    raise Unavailable(f"{self._source.name} answered with no access_token")
                self._token = token
                self._renewal = time.monotonic() + 0.5 * float(answer.get("expires_in") or 60)
            return self._token


def security(options: Access) -> dict[str, object]:
    """The clients' arguments."""
    arguments: dict[str, object] = {"security_protocol": options.security_protocol}
    if options.security_protocol.startswith("SASL"):
        arguments |= {"sasl_mechanism": options.sasl_mechanism} | _login(options)
    elif options.sasl_username is not None:
        raise UserError("a SASL user needs --security-protocol SASL_SSL or SASL_PLAINTEXT")
    if options.security_protocol.endswith("SSL"):
        arguments["ssl_context"] = _tls(options)
    elif options.ssl_cafile or options.ssl_certfile:
        raise UserError("certificates need --security-protocol SSL or SASL_SSL")
    return arguments


def _login(options: Access) -> dict[str, object]:
    if options.sasl_mechanism == "AWS_MSK_IAM":
        if options.security_protocol != "SASL_SSL" or not importlib.util.find_spec("botocore"):
            raise UserError("AWS_MSK_IAM needs SASL_SSL, and the extra streamfill[msk]")
        return {}
    oauth = options.sasl_mechanism == "OAUTHBEARER"
    if oauth and options.oauth_token_file:
        return {"sasl_oauth_token_provider": Tokens(options.oauth_token_file, None)}
    if oauth and not options.oauth_token_url:
        raise UserError("OAUTHBEARER needs --oauth-token-url or --oauth-token-file")
    if options.sasl_username is None or options.sasl_password is None:
        raise UserError("SASL needs --sasl-username and STREAMFILL_SASL_PASSWORD")
    login = options.sasl_username, options.sasl_password.get_secret_value()
    if oauth and options.oauth_token_url:
        service = WebService("the token service", options.oauth_token_url.get_secret_value(), login)
        return {"sasl_oauth_token_provider": Tokens(service, options.oauth_scope)}
    return {"sasl_plain_username": login[0], "sasl_plain_password": login[1]}


def _tls(options: Access) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=options.ssl_cafile)
        if options.ssl_certfile:
            password = options.ssl_password.get_secret_value() if options.ssl_password else ""
            context.load_cert_chain(options.ssl_certfile, options.ssl_keyfile, password)
    except OSError as error:
        files = ", ".join(
            str(f) for f in (options.ssl_cafile, options.ssl_certfile, options.ssl_keyfile) if f
        )
        raise UserError(f"can't load the TLS files {files}: {error.strerror or error}") from None
    return context
