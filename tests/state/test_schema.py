"""Building, carrying, forgetting, saving and checking, on a small declaration of its own."""

from typing import Any, NamedTuple

import numpy as np
import pytest

from streamfill._state import schema
from streamfill._state.schema import Of, derived, learned, part, parts, scratch


class Note:
    size: float
    mark: float = 7.0


class Pair(NamedTuple):
    links: Any = learned("series", "series", start=lambda shape: np.eye(*shape), symmetric=True)
    lags: Any = learned("lag")
    merges: Any = scratch(1)

    def merged(self):
        self.merges[0] += 1


class Kept(NamedTuple):
    units: Any = learned("series", start=1.0)


def by_group(axes):
    return [
        {"series": own, "lag": [Of(k, n) for k in (0, 1) for n in own]} for own in axes["group"]
    ]


class Whole(NamedTuple):
    size: Any = derived(lambda axes: len(axes["series"]))
    errors: Any = learned("series", "candidate", start=np.nan, dtype=np.float32)
    notes: Any = learned("series", dtype=Note, rare=True)
    kept: Any = part(Kept, lasting=True)
    pairs: Any = parts(Pair, by_group)


def axes_of(*groups, candidates="xy"):
    groups = [list(own) for own in groups]
    return {
        "series": [n for own in groups for n in own],
        "group": groups,
        "candidate": [*candidates],
    }


def taught(axes):
    """Each entry is made of its keys' letters, so its right value is known wherever it goes."""
    state, codes = (
        schema.build(Whole, axes),
        {k: [*map(ord, axes[k])] for k in ("series", "candidate")},
    )
    state.errors[:] = np.outer(codes["series"], codes["candidate"])
    state.kept.units[:] = state.notes["size"] = codes["series"]
    for pair, names in zip(state.pairs, axes["group"], strict=True):
        own = [*map(ord, names)]
        pair.links[:], pair.lags[:] = np.outer(own, own), own * 2
    return state


def saved(state):
    return schema.save(state, "", {})


def test_entries_follow_their_keys_through_a_regrouping():
    before, after = axes_of("ab", "cd"), axes_of("dab", "ce")
    schema.carry(new := schema.build(Whole, after), after, [(taught(before), before)])
    expected = taught(after)
    expected.errors[4], expected.kept.units[4], expected.notes["size"][4] = np.nan, 1, 0
    expected.pairs[0].links[0, 1:] = 0
    expected.pairs[1].links[:, 1], expected.pairs[1].lags[1::2] = (0, 1), 0
    np.testing.assert_equal(saved(new), saved(expected))
    assert (new.size, [pair.merges[0] for pair in new.pairs]) == (5, [1, 0])


def test_a_forgotten_series_is_a_new_one_but_for_what_lasts():
    axes, without = axes_of("abc"), axes_of("ac")
    schema.forget(state := taught(axes), axes, {"b"})
    schema.carry(joined := schema.build(Whole, axes), axes, [(taught(without), without)])
    joined.kept.units[1] = ord("b")
    np.testing.assert_equal(saved(state), saved(joined))


def test_a_state_is_restored_by_name_after_its_candidates_and_fields_have_changed():
    before, after = axes_of("ab", "c"), axes_of("ab", "c", candidates="zx")
    arrays = saved(taught(before))
    arrays["notes"] = arrays["notes"][:, :1]
    then = {"candidate": before["candidate"], "Note": ["size"]}
    schema.restore(new := schema.build(Whole, after), after, "", arrays, then)
    expected = taught(after)
    expected.errors[:, 0] = np.nan
    np.testing.assert_equal(saved(new), saved(expected))
    np.testing.assert_equal(new.pairs[0].links, expected.pairs[0].links)
    assert not arrays


def test_only_what_is_learned_is_saved():
    shapes = {name: a.shape for name, a in saved(schema.build(Whole, axes_of("abc"))).items()}
    assert shapes == {
        "errors": (3, 2),
        "kept.units": (3,),
        "pairs.0.links": (6,),
        "pairs.0.lags": (6,),
    }


@pytest.mark.parametrize("wrong", [np.zeros(5), np.zeros((3, 3)), np.zeros(6, int)])
def test_an_array_that_does_not_fit_is_named(wrong):
    axes = axes_of("abc")
    with pytest.raises(ValueError, match=r"pairs\.0\.links"):
        schema.restore(schema.build(Whole, axes), axes, "", {"pairs.0.links": wrong}, {})
