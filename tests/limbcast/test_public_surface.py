"""What users may rely on is listed in public_surface.txt. Add to that list; never take from it.

`python tests/limbcast/test_public_surface.py` prints the surface as it is.
"""

import ast
import inspect
from pathlib import Path

import limbcast
from limbcast.cli import program
from limbcast.simulation import Simulation

BUILT_BY_USERS = ("Cycle", "Task", "Velocity")


def signature(function):
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return str(inspect.Signature(bare))


def members(owner):
    """Methods, fields, and whatever a method stores on `self`, in limbcast's own classes."""
    names = set()
    for base in owner.__mro__:
        if base.__module__.startswith("limbcast"):
            names |= {*vars(base), *inspect.get_annotations(base)}
            for node in ast.walk(ast.parse(inspect.getsource(base))):
                match node:
                    case ast.Attribute(ast.Name("self"), name, ast.Store()):
                        names.add(name)
    for name in sorted(names):
        if not name.startswith("_"):
            member = getattr(owner, name, None)
            yield name + (signature(member) if inspect.isroutine(member) else "")


def python_surface():
    for name in limbcast.__all__:
        thing = getattr(limbcast, name)
        if not inspect.isclass(thing):
            yield name + signature(thing)
        elif issubclass(thing, Exception):
            yield f"{name}: {thing.__base__.__name__}"
        else:
            yield name + (signature(thing) if name in BUILT_BY_USERS else "")
            yield from (f"{name}.{member}" for member in members(thing))
    yield from (f"Robot.sim.{member}" for member in members(Simulation))


def command_surface():
    group = program()
    for name, command in [("", group), *sorted(group.commands.items())]:
        shown = [parameter for parameter in command.params if not parameter.hidden]
        arguments = [
            each.name.upper() if each.required else f"[{each.name.upper()}]"
            for each in shown
            if each.param_type_name == "argument"
        ]
        flags = [
            flag
            for each in shown
            if each.param_type_name == "option"
            for flag in [*each.opts, *each.secondary_opts]
        ]
        yield " ".join(filter(None, ["limbcast", name, *arguments, *sorted(flags)]))


def surface():
    return [*python_surface(), *command_surface()]


def test_the_public_surface_is_the_listed_one():
    listed = set(Path(__file__).with_name("public_surface.txt").read_text().splitlines())
    found = set(surface())
    gone, unlisted = sorted(listed - found), sorted(found - listed)
    assert not gone + unlisted, "\n".join(["Gone:", *gone, "Not listed:", *unlisted])


if __name__ == "__main__":
    print(*surface(), sep="\n")
