"""From the kernel language of `language.py` to the source that Warp compiles.

Warp's own way to hand many arrays around is a struct, which its adjoints copy at every access. So each function gets,
as further arguments, just the arrays that it or its callees name.
"""

import ast
import builtins
import copy
import dataclasses
import inspect
import math
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import warp as wp

from ijp_torch.kernels.arrays import Array, Setting, Settings, is_record, warp_type
from ijp_torch.kernels.language import ZEROS, Routine

_UNKNOWN = object()
"""What an expression resolves to if its value is only known at run time."""


class Translated(NamedTuple):
    """A routine in Warp's own language."""

    name: str
    source: str
    routine: Routine
    arrays: tuple[Array, ...]
    """Its further arguments."""
    read: frozenset[Array]
    written: frozenset[Array]
    callees: tuple["Translated", ...]
    types: dict[str, Any]
    """What the names of types in `source` stand for."""
    seeds: tuple[Array, ...] = ()
    """In a kernel made `for_adjoint`, the arrays whose gradients are its last arguments."""


@cache
def translate(routine: Routine) -> Translated:
    """Raises `TypeError` if differentiated code breaks a rule of the language."""
    source = inspect.unwrap(routine.source)
    tree = copy.deepcopy(_definitions(source.__code__.co_filename)[source.__name__])
    rewriter = _Rewriter(routine, source.__globals__, tree)
    body = [node for statement in tree.body for node in rewriter.statements(statement)]
    if routine.differentiated:
        _check_loops(source.__name__, body)

    arrays = tuple(sorted(rewriter.read | rewriter.written, key=lambda array: array.name))
    hints, names = source.__annotations__, [argument.arg for argument in tree.args.args]
    parameters = [f"{_argument(array)}: {rewriter.array_type(array)}" for array in arrays]
    if routine.grid:
        parameters.insert(0, "first_member: int")
        body[:0] = ast.parse(f"{', '.join(names)} = wp.tid()\n{names[0]} = {names[0]} + first_member").body
    else:
        parameters += [f"{name}: {rewriter.type_name(hints[name])}" for name in names]
    name = f"{source.__module__.rpartition('.')[2]}_{source.__name__}"
    lines = "\n".join(ast.unparse(ast.fix_missing_locations(node)) for node in body).splitlines()
    text = f"def {name}({', '.join(parameters)}):\n" + "".join(f"    {line}\n" for line in lines)
    read, written = frozenset(rewriter.read), frozenset(rewriter.written)
    return Translated(name, text, routine, arrays, read, written, tuple(rewriter.callees.values()), rewriter.types)


@cache
def for_adjoint(routine: Routine) -> Translated:
    """A kernel of which only the adjoint is wanted, which halves the time to compile it.

    If each thread writes only to entries that start with its own indices, then one whose entries all have a gradient
    of zero ends at once. That is most of them: few agents matter to a plan, and a loss often reads one class.
    """
    kernel = translate(routine)
    tree = ast.parse(kernel.source)
    (definition,) = (node for node in tree.body if isinstance(node, ast.FunctionDef))
    indices = list(inspect.signature(routine.source).parameters)
    stores = (own for own in ast.walk(tree) if isinstance(own, ast.Subscript) and isinstance(own.ctx, ast.Store))
    keeps_to_itself = all(ast.unparse(own.slice).strip("()").split(", ")[: len(indices)] == indices for own in stores)
    smooth = tuple(array for array in kernel.arrays if array in kernel.written and array.smooth)
    seeds, helpers, guard = smooth if keeps_to_itself and len(indices) < 4 else (), [], "is_forward()"
    if seeds:
        name, kind = f"has_gradient_{len(indices)}", f"wp.array(dtype=wp.float64, ndim={len(indices) + 1})"
        letters = "ijk"[: len(indices)]
        source = (
            f"def {name}(seed: {kind}, {', '.join(f'{own}: int' for own in letters)}):\n"
            f"    for entry in range(seed.shape[{len(indices)}]):\n"
            f"        if seed[{', '.join(letters)}, entry] != wp.float64(0.0):\n"
            "            return True\n"
            "    return False\n"
        )
        helpers.append(_generated(name, source, {}))
        definition.args.args += [ast.arg(f"seed_{_argument(array)}", _expression(kind)) for array in seeds]
        checks = (f"{name}(seed_{_argument(array)}, {', '.join(indices)})" for array in seeds)
        guard += f" or not ({' or '.join(checks)})"
    definition.body[2:2] = ast.parse(f"if {guard}:\n    return").body  # after the two lines that find the indices
    source = ast.unparse(ast.fix_missing_locations(tree)) + "\n"
    return kernel._replace(source=source, callees=(*kernel.callees, *helpers), seeds=seeds)


def _generated(name: str, source: str, types: dict[str, Any]) -> Translated:
    """A decision that has no source in the kernel language."""
    return Translated(name, source, Routine(_generated, differentiated=False), (), frozenset(), frozenset(), (), types)


@cache
def _definitions(path: str) -> dict[str, ast.FunctionDef]:
    tree = ast.parse(Path(path).read_bytes())
    return {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}


def _argument(array: Array) -> str:
    return array.name.replace(".", "_")


def _expression(text: str) -> ast.expr:
    return ast.parse(text, mode="eval").body


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(_expression(name), list(arguments), [])


def _literal(value: float) -> ast.expr:
    if isinstance(value, float):
        return _expression(f"wp.float64({'wp.inf' if value == math.inf else float(value)!s})")
    return ast.Constant(value if isinstance(value, bool) else int(value))


class _Rewriter(ast.NodeTransformer):
    """Rewrites one routine's statements, and notes what they use."""

    def __init__(self, routine: Routine, names: dict[str, Any], tree: ast.FunctionDef) -> None:
        self.routine, self.names, self.title = routine, names, tree.name
        self.locals = {argument.arg for argument in tree.args.args} | _assigned(tree.body)
        self.unrolled: dict[str, Any] = {}
        self.read: set[Array] = set()
        self.written: set[Array] = set()
        self.callees: dict[str, Translated] = {}
        self.types: dict[str, Any] = {}

    def type_name(self, kind: Any) -> str:
        if kind in (float, int, bool):
            return "wp.float64" if kind is float else kind.__name__
        name = kind.__name__ if is_record(kind) else "Real" + "x".join(map(str, kind._shape_))
        self.types[name] = warp_type(kind)
        return name

    def array_type(self, array: Array) -> str:
        element = "wp.int64" if array.element is int else self.type_name(array.element)
        return f"wp.array(dtype={element}, ndim={len(array.dimensions)})"

    def statements(self, node: ast.stmt) -> list[ast.stmt]:
        found = self.visit(node)
        return found if isinstance(found, list) else [] if found is None else [found]

    def resolve(self, node: ast.expr) -> Any:
        """The Python object that a dotted name stands for."""
        path: list[str] = []
        while isinstance(node, ast.Attribute):
            path, node = [node.attr, *path], node.value
        if not isinstance(node, ast.Name) or (node.id in self.locals and node.id not in self.unrolled):
            return _UNKNOWN
        found = next(own[node.id] for own in (self.unrolled, self.names, vars(builtins)) if node.id in own)
        if isinstance(found, Settings):
            return found.setting(".".join(path))
        if found is wp:
            return _UNKNOWN
        for name in path:
            found = getattr(found, name)
        return found

    def visit_Expr(self, node: ast.Expr) -> Any:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)  # a docstring

    def visit_Constant(self, node: ast.Constant) -> Any:
        return _literal(node.value) if isinstance(node.value, float) else node

    def visit_Name(self, node: ast.Name | ast.Attribute) -> Any:
        found = self.resolve(node)
        if found is _UNKNOWN:
            return self.generic_visit(node)
        if isinstance(found, Setting):
            value = self._element(found.array, [ast.Constant(found.place)])
            if found.kind is bool:
                return ast.Compare(value, [ast.NotEq()], [_literal(0.0)])
            return _call("int", value) if found.kind is int else value
        if isinstance(found, int | float):
            return _literal(found)
        if found is float or is_record(found) or hasattr(found, "_shape_"):
            return _expression(self.type_name(found))
        return node

    visit_Attribute = visit_Name

    def visit_Compare(self, node: ast.Compare) -> Any:
        if len(node.ops) > 1:
            raise TypeError(f"{self.title}: write a chain of comparisons with `and`")
        if isinstance(node.ops[0], ast.Is | ast.IsNot):  # a setting that may be None
            missing = _call("wp.isnan", self.visit(node.left))
            return missing if isinstance(node.ops[0], ast.Is) else ast.UnaryOp(ast.Not(), missing)
        return self.generic_visit(node)

    def visit_Subscript(self, node: ast.Subscript) -> Any:
        array = self.resolve(node.value)
        if not isinstance(array, Array):
            return self.generic_visit(node)
        index = self.visit(node.slice)
        indices = index.elts if isinstance(index, ast.Tuple) else [index]
        if len(indices) != len(array.dimensions):
            raise TypeError(f"{self.title}: {array.name} has the dimensions {array.dimensions}")
        if isinstance(node.ctx, ast.Load):
            return self._element(array, indices)
        if self.routine.differentiated and not self.routine.grid:
            raise TypeError(f"{self.title} writes to {array.name}; in differentiated code only a kernel may")
        self.written.add(array)
        return ast.Subscript(_expression(_argument(array)), index, node.ctx)

    def _element(self, array: Array, indices: list[ast.expr]) -> ast.expr:
        """Differentiated code reads a fixed array through a decision, so that no adjoint is generated for it."""
        self.read.add(array)
        found: ast.expr = ast.Subscript(_expression(_argument(array)), ast.Tuple(indices, ast.Load()), ast.Load())
        if self.routine.differentiated and not array.smooth:
            name, letters = f"read_{_argument(array)}", "ijkl"[: len(indices)]
            parameters = ", ".join([f"array: {self.array_type(array)}", *(f"{own}: int" for own in letters)])
            source = f"def {name}({parameters}):\n    return array[{', '.join(letters)}]\n"
            self.callees[name] = _generated(name, source, self.types)
            found = _call(name, _expression(_argument(array)), *indices)
        elif len(indices) == 1:
            found = ast.Subscript(_expression(_argument(array)), indices[0], ast.Load())
        return _call("int", found) if array.element is int else found

    def visit_Assign(self, node: ast.Assign) -> Any:
        (target,) = node.targets
        if isinstance(target, ast.Tuple) and isinstance(node.value, ast.Tuple):
            pairs = [ast.Assign([one], own) for one, own in zip(target.elts, node.value.elts, strict=True)]
            for place, pair in enumerate(pairs):
                names = {own.id for own in ast.walk(pair.value) if isinstance(own, ast.Name)}
                if names & _assigned(pairs[:place]):
                    raise TypeError(f"{self.title}: assign {ast.unparse(target)} one by one")
            return [self.visit(pair) for pair in pairs]
        array = self.resolve(target.value) if isinstance(target, ast.Subscript) else None
        self.generic_visit(node)
        if isinstance(array, Array) and array.element is int:
            node.value = _call("wp.int64", node.value)
        elif not any(isinstance(own, ast.Name) for own in ast.walk(node.value)):  # Warp would make it a constant
            node.value = _call("bool" if ast.unparse(node.value) in ("True", "False") else "int", node.value)
        return node

    def visit_Call(self, node: ast.Call) -> Any:
        called = self.resolve(node.func)
        if isinstance(called, Routine):
            callee = translate(called)
            if callee.written and self.routine.differentiated:
                raise TypeError(f"{self.title} is differentiated, and calls {callee.name}, which writes to arrays")
            self.callees[callee.name] = callee
            self.read |= callee.read
            self.written |= callee.written
            bound = inspect.signature(called.source).bind(*node.args, **{own.arg: own.value for own in node.keywords})  # type: ignore[arg-type]
            arrays = (_expression(_argument(array)) for array in callee.arrays)
            return _call(callee.name, *arrays, *map(self.visit, bound.args))
        if is_record(called):
            fields = dataclasses.fields(called)
            given = dict(zip((field.name for field in fields), node.args, strict=False))
            given |= {str(keyword.arg): keyword.value for keyword in node.keywords}
            values = (self.visit(given[own.name]) if own.name in given else self._default(own) for own in fields)
            return _call(self.type_name(called), *values)
        return self.generic_visit(node)

    def _default(self, field: dataclasses.Field) -> ast.expr:
        if field.default is dataclasses.MISSING:
            raise TypeError(f"{self.title} makes a record without its {field.name}")
        return _call(self.type_name(field.type)) if field.default is ZEROS else _literal(field.default)

    def visit_For(self, node: ast.For) -> Any:
        """`for number, entry in enumerate(TUPLE)` is unrolled."""
        if not (isinstance(node.iter, ast.Call) and self.resolve(node.iter.func) is enumerate):
            return self.generic_visit(node)
        names, body = ast.unparse(node.target).strip("()").split(", "), []
        for pair in enumerate(self.resolve(node.iter.args[0])):
            self.unrolled |= dict(zip(names, pair, strict=True))
            body += [new for old in copy.deepcopy(node.body) for new in self.statements(old)]
        return body


def _assigned(nodes: list[Any]) -> set[str]:
    found = (own for node in nodes for own in ast.walk(node) if isinstance(own, ast.Name))
    return {own.id for own in found if isinstance(own.ctx, ast.Store)}


def _check_loops(title: str, body: list[ast.stmt], before: frozenset[str] = frozenset()) -> None:
    """Refuse a variable that a loop of run-time length carries, unless it is a sum that is returned as it is."""
    for place, node in enumerate(body):
        if isinstance(node, ast.While):
            raise TypeError(f"{title} is differentiated, and so may not have a while loop")
        if isinstance(node, ast.For) and not all(isinstance(own, ast.Constant) for own in node.iter.args):  # type: ignore[attr-defined]
            for name in before & _assigned(node.body):
                uses = [own for own in ast.walk(node) if isinstance(own, ast.Name) and own.id == name]
                added = [own.target for own in ast.walk(node) if isinstance(own, ast.AugAssign)]
                returned = [ast.unparse(own) for own in body[place + 1 :]] == [f"return {name}"]
                if not (returned and all(own in added for own in uses)):
                    raise TypeError(f"{title} carries {name} through a loop, which Warp differentiates wrongly")
        if isinstance(node, ast.For | ast.If):
            _check_loops(title, node.body, before)
            _check_loops(title, node.orelse, before)
        before |= _assigned([node])
