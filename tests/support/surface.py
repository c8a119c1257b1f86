"""The public API as lines of text: names, arguments in their order, config keys with their defaults, and flags."""

import dataclasses
import enum
import inspect

import ijp_torch
from ijp_torch.cli.main import _parser
from ijp_torch.evaluation.planners import _PLANNERS


def _default(value):
    plain = value is None or isinstance(value, bool | int | float | str | tuple)
    return "" if value is inspect.Parameter.empty else f" = {value!r}" if plain else " = ..."


def _arguments(name, function):
    for place, own in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({own.name}{'' if own.kind == own.KEYWORD_ONLY else f' #{place}'}){_default(own.default)}"


def _keys(name, config):
    for field in dataclasses.fields(config):
        value, key = getattr(config, field.name), f"{name}.{field.name}"
        yield from _keys(key, value) if dataclasses.is_dataclass(value) else [key + _default(value)]


def public_surface():
    for name in ijp_torch.__all__:
        thing = getattr(ijp_torch, name)
        yield name
        if isinstance(thing, enum.EnumType):
            yield from (f"{name}.{member.name} = {member.value}" for member in thing)
        elif thing is not ijp_torch.InputError:
            yield from _arguments(name, thing)
    for name in ("PlannerConfig", "SceneConfig"):
        yield from _keys(name, getattr(ijp_torch, name)())
    methods = [("JointPlanner", "forward"), ("JointPlanner", "respond"), ("AgentFormer", "forward")]
    for owner, method in [*methods, ("Prediction", "from_marginals")]:
        yield from _arguments(f"{owner}.{method}", getattr(getattr(ijp_torch, owner), method))
    for command, parser in _parser()._subparsers._group_actions[0].choices.items():
        yield from (f"ijp {command} {(action.option_strings or [action.dest])[-1]}" for action in parser._actions)
    yield from (f"--planner {name}" for name in _PLANNERS)


if __name__ == "__main__":
    print(*public_surface(), sep="\n")
