"""The documented types against real results, and the docstrings against the signatures."""

import inspect
import pydoc
import re
import types
import typing

import pytest

import limbcast
from limbcast.client.simulation import Simulation
from limbcast_shared.protocol import results
from support import ROOT, rig_of

RESULT_TYPES = [each for each in vars(results).values() if typing.is_typeddict(each)]


def check(value, hint, seen, path):
    """Assert that a value has exactly this type, and note each dictionary's keys in `seen`."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if typing.is_typeddict(hint):
        hints = typing.get_type_hints(hint)
        assert hint.__required_keys__ <= value.keys() <= hints.keys(), path
        for key, item in value.items():
            seen.add((hint, key))
            check(item, hints[key], seen, f"{path}.{key}")
    elif origin in (types.UnionType, typing.Union):
        assert arguments[1:] == (types.NoneType,)
        if value is not None:
            check(value, arguments[0], seen, path)
    elif origin is typing.Literal:
        assert value in arguments, path
    elif origin in (list, dict):
        assert type(value) is origin, path
        for item in value.values() if origin is dict else value:
            check(item, arguments[-1], seen, f"{path}[]")
    elif hint is not typing.Any:
        assert type(value) in ((int, float) if hint is float else (hint,)), path


def test_real_results_have_every_documented_key_and_no_other():
    seen = set()

    def call(method, *arguments, **options):
        result = method(*arguments, **options)
        check(result, inspect.signature(method).return_annotation, seen, method.__name__)
        return result

    robot = rig_of(ROOT / "examples/hexapod-with-arm.toml", physics=True).client()
    call(robot.status)  # No slave has joined yet.
    robot.wait(0.5)
    call(robot.describe)
    call(robot.sim.measure)
    check(next(robot.stream(events=True)), limbcast.State, seen, "stream")
    call(robot.status)

    robot = rig_of("scout").client()
    robot.wait(0.5)
    call(robot.status)
    check(next(robot.stream()), limbcast.State, seen, "stream")

    robot = rig_of("puma560").client()
    arrival = call(robot.move, joints=robot.describe()["limbs"][0]["home"])
    call(robot.track, [(0, *arrival["xyz"]), (0.2, *arrival["xyz"])])
    call(robot.run, limbcast.Task().move({"arm": {"joints": arrival["joints"]}}))
    call(robot.status)
    assert seen == {(hint, key) for hint in RESULT_TYPES for key in typing.get_type_hints(hint)}


def documented(thing, section):
    """Give the names that a section of a Google-style docstring lists."""
    match = re.search(rf"^{section}:\n((?:    .*\n?)+)", inspect.getdoc(thing), re.MULTILINE)
    return re.findall(r"^    (\w+):", match[1], re.MULTILINE) if match else []


@pytest.mark.parametrize("hint", RESULT_TYPES, ids=lambda hint: hint.__name__)
def test_every_key_is_explained(hint):
    inherited = typing.get_type_hints(results.Status) if hint is results.State else {}
    keys = [key for key in typing.get_type_hints(hint) if key not in inherited]
    assert documented(hint, "Attributes") == keys


def public_methods(owner):
    return [
        (name, method)
        for name, method in inspect.getmembers(owner, inspect.isroutine)
        if not name.startswith("_")
    ]


@pytest.mark.parametrize(
    "owner", [limbcast.Robot, limbcast.Handle, limbcast.Stream, limbcast.Task, Simulation]
)
def test_every_public_method_explains_its_arguments_and_its_result(owner):
    lacking = []
    for name, method in public_methods(owner):
        signature = inspect.signature(method)
        arguments = [argument for argument in signature.parameters if argument != "self"]
        returns = signature.return_annotation not in (None, typing.Self)
        text = inspect.getdoc(method) or ""
        if not text or documented(method, "Args") != arguments or returns > ("Returns:" in text):
            lacking.append(name)
    assert lacking == []


def test_help_shows_every_method_with_its_real_signature():
    text = pydoc.render_doc(limbcast.Robot, renderer=pydoc.plaintext)
    assert "drive(self, vx: float = 0," in text
    for name, _ in public_methods(limbcast.Robot):
        assert f"{name}(self" in text
        assert f"`{name}`" in limbcast.Robot.__doc__
