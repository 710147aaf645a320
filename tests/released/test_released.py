"""The released interface may grow, but nothing in it may change."""

import json
from pathlib import Path

import pytest
from released import surface

RELEASED = json.loads(Path(__file__).with_name("answers.json").read_text(encoding="utf-8"))
# docs/upgrading.md lists these.
CORRECTED_DEFAULTS = {("Model.test", "matrix")}


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_released_call_keeps_its_parameters(name):
    released, now = RELEASED["signatures"][name], surface.signatures()[name]
    by_position = [parameter for parameter in released if parameter[1] == "POSITIONAL_OR_KEYWORD"]
    assert [each[:2] for each in now[: len(by_position)]] == [each[:2] for each in by_position]
    defaults = {(keyword, kind): default for keyword, kind, default in now}
    for keyword, kind, default in released:
        # An argument that was required may become optional.
        assert default in (defaults.pop((keyword, kind)), None) or (name, keyword) in CORRECTED_DEFAULTS
    assert all(default is not None or kind == "VAR_KEYWORD" for (_, kind), default in defaults.items())


@pytest.mark.parametrize("part", [surface.attributes, surface.json_keys, surface.command_options])
def test_released_names_are_still_there(part):
    now = part()
    for owner, names in RELEASED[part.__name__].items():
        assert names
        assert set(names) <= set(now[owner])


def test_a_named_test_gives_the_released_numbers_for_the_same_seed():
    now = surface.seeded()
    for test, numbers in RELEASED["seeded"].items():
        assert now[test] == pytest.approx(numbers, rel=1e-7), test
