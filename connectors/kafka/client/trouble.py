"""What went wrong with Kafka, in words, and what to do about it."""

from kafka import errors

from ...web.client import Unavailable
from ..options import Access


class Stalled(errors.KafkaTimeoutError):  # type: ignore[misc]
    """A topic has messages past an offset, and hands none of them out."""


_REACH = "check --bootstrap, the security settings, and the brokers' advertised listeners"
_CASES: list[tuple[type[BaseException] | tuple[type[BaseException], ...], str, str]] = [
    (Unavailable, "a service is unavailable", "nothing is lost, and work goes on when it answers"),
    (
        errors.TopicAuthorizationFailedError,
        "a topic is forbidden",
        "grant the ACL Read on the input and state topics, and Write on those that are written",
    ),
    (errors.GroupAuthorizationFailedError, "the group is forbidden", "grant the ACL Read on it"),
    (
        errors.TransactionalIdAuthorizationFailedError,
        "transactions are forbidden",
        "grant the ACL Write on the TransactionalId with the prefix NAME.",
    ),
    (errors.SaslAuthenticationFailedError, "the login failed", "check the user and the password"),
    (
        (errors.CommitFailedError, errors.ProducerFencedError, errors.IllegalGenerationError),
        "a transaction did not commit",
        "nothing is lost; if it recurs, check the brokers and raise --session-timeout",
    ),
    (
        (errors.CorruptRecordError, errors.UnsupportedCodecError),
        "a batch of messages can't be decoded",
        "mend its producer, and delete the records up to the next batch",
    ),
    (
        Stalled,
        "a partition gives nothing",
        "if its leader is up, a transaction hangs there: abort it with kafka-transactions.sh, "
        "and keep delete.retention.ms longer than a broker may be down",
    ),
    (
        (errors.KafkaTimeoutError, errors.KafkaConnectionError, ConnectionError),
        "Kafka can't be reached, or does not answer",
        _REACH,
    ),
    (
        errors.InconsistentGroupProtocolError,
        "other workers rekey the ticks under other settings",
        "give `serve` and `repair` the same fleets, context and topics of ticks",
    ),
    (errors.KafkaError, "Kafka answered with an error", "if it recurs, see the brokers' logs"),
    (OSError, "a file or a connection failed", "check the files and hosts in the settings"),
]


def describe(error: BaseException) -> str:
    named = type(error).__name__ in str(error) or isinstance(error, Unavailable)
    return str(error) if named else f"{type(error).__name__}: {error}"


def diagnose(error: BaseException, options: Access) -> tuple[str, str]:
    """What happened, and the remedy."""
    # Inside a transaction, the client wraps a refusal in an error of its own.
    wrapped = [case for case in _CASES[1:5] if getattr(case[0], "__name__", "") in str(error)]
    found = wrapped + [case for case in _CASES if isinstance(error, case[0])]
    _, what, remedy = found[0] if found else (None, "something unexpected failed", "report it")
    if remedy == _REACH and options.security_protocol != "PLAINTEXT":
        remedy += "; failed authentication can look like this too"  # the client loses the refusal
    return what, remedy.replace("NAME.", f"{options.name}.")
