"""The public surface as lines of one fact each, so that an addition changes no existing line."""

import ast
import inspect

import limbcast
import limbcast.drivers
from release.harness import DRIVER_CLASSES, SCENE_CLASS, SIMULATION_CLASS, commands

BUILT_BY_USERS = (
    *("Cycle", "Task", "Velocity"),
    *("DeviceFamily", "Emulator", "FoundServo", "Motor", "ServoSpec"),
)
PUBLIC_PART = {
    "Limb": {"name", "joints", "servos", "bus"},
    "Limb.bus": {"baud", "rate"},
    "Limb.joints[]": {"name", "lower", "upper", "speed", "acceleration", "prismatic"},
    "Servo": {"id", "model", "direction", "offset", "settings"},
    "ServoHealth": {"id", "load", "voltage", "temperature"},
}
"""Drivers are given types of the robot model, of which only these documented members are public."""
KEYED_BY_NAMES = ("arms", "bins", "bins_g", "joints", "keys", "legs", "limbs", "objects", "ports")
"""Dictionaries whose keys are the user's names for limbs and other things."""
GIVES = " gives "


def declared_surface():
    """Give the exports with their members and arguments, and the commands with their flags."""
    return {*client_surface(), *driver_surface(), *command_surface()}


def result_surface(results):
    """Give a line for each key, at any depth, in a tour's results."""
    return {f"{source}{GIVES}{key}" for source, result in results for key in nested_keys(result)}


def nested_keys(value, path=""):
    """Yield paths such as `limbs.*.servos[].id`, where `*` stands for a name."""
    if isinstance(value, dict):
        keyed_by_names = path.rpartition(".")[2] in KEYED_BY_NAMES
        for key, item in value.items():
            inner = f"{path}.{'*' if keyed_by_names else key}".removeprefix(".")
            yield inner
            yield from nested_keys(item, inner)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from nested_keys(item, f"{path}[]")


def client_surface():
    yield from module_surface(limbcast)
    yield from members("Robot.sim", SIMULATION_CLASS)
    yield from members("Robot.scene", SCENE_CLASS)


def driver_surface():
    lines = list(module_surface(limbcast.drivers))
    for name, owner in DRIVER_CLASSES.items():
        lines += members(name, owner)
    return {f"drivers.{line}" for line in lines}


def module_surface(module):
    for name in module.__all__:
        export = getattr(module, name)
        yield name
        if not inspect.isclass(export):
            yield from parameters(name, export)
        elif issubclass(export, Exception):
            for base in export.__mro__[1:]:
                if base.__name__ in module.__all__:
                    yield f"{name} is a {base.__name__}"
        else:
            if name in BUILT_BY_USERS:
                yield from parameters(name, export)
            yield from members(name, export)


def parameters(name, function):
    """Yield each parameter with its default, and with its position unless it is keyword-only."""
    listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(listed, 1):
        line = f"{name}({parameter.replace(annotation=parameter.empty)})"
        yield line
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{line} at position {position}"


def members(class_name, owner):
    """Yield methods, fields, and whatever a method stores on `self`, in limbcast's own classes."""
    names = set()
    for base in owner.__mro__:
        if base.__module__.startswith("limbcast"):
            names |= {*vars(base), *inspect.get_annotations(base)}
            for node in ast.walk(ast.parse(inspect.getsource(base))):
                match node:
                    case ast.Attribute(ast.Name("self"), name, ast.Store()):
                        names.add(name)
    for name in names & PUBLIC_PART.get(class_name, names):
        if name.startswith("_"):
            continue
        member = getattr(owner, name, None)
        if inspect.isroutine(member):
            yield f"{class_name}.{name}()"
            yield from parameters(f"{class_name}.{name}", member)
        else:
            yield f"{class_name}.{name}"


def command_surface():
    for name, command in commands().items():
        prefix = f"limbcast {name}".strip()
        yield prefix
        shown = [parameter for parameter in command.params if not parameter.hidden]
        arguments = [each for each in shown if each.param_type_name == "argument"]
        for position, argument in enumerate(arguments, 1):
            word = argument.name.upper() if argument.required else f"[{argument.name.upper()}]"
            yield f"{prefix} {word} at position {position}"
        for option in shown:
            if option.param_type_name == "option":
                for flag in [*option.opts, *option.secondary_opts]:
                    yield f"{prefix} {flag}"
