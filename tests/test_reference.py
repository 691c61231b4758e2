"""The reference is whole and current, and the manual's menu has every page."""

import inspect
import re

import pytest
import yaml

import streamfill
from manual import reference
from tests.support import ROOT

each_name = pytest.mark.parametrize("name", reference.public())


def test_the_pages_are_those_that_make_reference_writes():
    for path, text in reference.pages().items():
        assert path.read_text() == text, "run `make reference`"


@each_name
def test_a_public_name_has_an_example(name):
    assert ">>>" in reference.public()[name].__doc__


@each_name
def test_each_parameter_is_explained(name):
    """By its own docstring, or by that of its class."""
    thing = reference.public()[name]
    told = thing.__doc__ + " ".join(reference.fields(thing) if thing is streamfill.Settings else ())
    for member in thing, *dict(reference.members(thing)).values():
        words = set(re.findall(r"\w+", told + inspect.cleandoc(member.__doc__)))
        assert {own.name for own in reference.parameters(member)} <= words, member


def test_the_menu_and_the_front_page_have_every_page_once():
    menu = yaml.safe_load((ROOT / "mkdocs.yml").read_text())["nav"][1:]
    assert [title for part in menu for title in part] == [
        "Tutorial",
        "How-to",
        "Reference",
        "Explanation",
    ]
    listed = [page for part in menu for pages in part.values() for page in pages]
    assert sorted([*listed, "index.md"]) == sorted(p.name for p in (ROOT / "docs").glob("*.md"))
    assert re.findall(r"(?m)^\| \[.*?\]\((.*?)\)", (ROOT / "docs/index.md").read_text()) == listed
