"""A stand-in for the registry's API, with Apicurio's answers to what it does not know."""

import contextlib
import json
import urllib.parse

from tests.connectors.kafka.harness import web_server


def frame(number):
    return b"\0" + number.to_bytes(4)


def reasons(rejected):
    return [dict(own.headers)["reason"].decode() for own in rejected]


class StandIn:
    """`answers` are by path, with or without the query. A number there is a status."""

    def reset(self, answers=()):
        self.answers, self.status, self.asked, self.posted = dict(answers), None, [], {}

    def add(self, schema, kind="AVRO", query="", **more):
        """Returns the frame of its messages."""
        number, text = 1_000 + len(self.answers), json.dumps(schema) if kind == "AVRO" else schema
        self.answers[f"/schemas/ids/{number}{query}"] = {"schemaType": kind, "schema": text} | more
        return frame(number)

    def answer(self, path, headers, body):
        self.asked.append(path := path.removeprefix("/api"))
        self.posted[path] = body
        if self.status or headers["Authorization"] != "Basic bWU6cEBzcw==":
            return self.status or 401, {}
        bare = urllib.parse.urlsplit(path).path
        if answer := self.answers.get(path) or self.answers.get(bare):
            return (answer, {"error_code": answer}) if type(answer) is int else (200, answer)
        number = bare.removeprefix("/schemas/ids/")
        known = bare.startswith("/subjects/") or (number.isdigit() and int(number) < 2**31)
        return 404, {"error_code": 40403 if known else 0}


@contextlib.contextmanager
def running_stand_in():
    with web_server((own := StandIn()).answer) as url:
        own.reset()
        own.url = url.replace("//", "//me:p%40ss@") + "/api/"
        yield own
