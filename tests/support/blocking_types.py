"""Writes omie_client/blocking_types.py from the source of the async classes.

It follows annotations outwards from `Omie`, and does to each type what blocking.py does to a value.
"""

import ast
import builtins
import functools
import importlib
import inspect
import re
import sys
import textwrap
from collections import abc

from omie_client import Omie, blocking

COMMAND = "python tests/test_blocking_types.py"
_HEADER = f'''"""The types of what `BlockingOmie` gives, for annotations only.

Generated from the async classes by `{COMMAND}`. Do not edit.
"""

# fmt: off
# ruff: noqa
# mypy: disable-error-code="empty-body"

from __future__ import annotations
'''
_NAMES = {Omie: "BlockingClient", blocking._Stream: "BlockingStream"}
_SEQUENCES = (tuple, list, abc.Sequence, abc.Collection, abc.Iterable)
_PROPERTIES = {"property", "cached_property", "functools.cached_property"}
_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)


def generate(root=Omie):
    return _Writer().write(root)


class _Writer:
    def __init__(self):
        ours = ("Generic", "Self", "TypeVar", "overload")
        self._imports = {name: ("typing", name) for name in ours}
        self._classes = {}

    def write(self, root):
        self._twin(root)
        # blocking.py imports the result, so its type variables are declared again.
        variables = [
            f'{local} = TypeVar("{local}")'
            for local, (module, _) in self._imports.items()
            if module == blocking.__name__
        ]
        body = "\n\n\n".join((*variables, *(text for _, text in sorted(self._classes.values()))))
        used = {node.id for node in ast.walk(ast.parse(body)) if isinstance(node, ast.Name)}
        imports = sorted(
            (f"from {module} import {name}" if module else f"import {name}")
            + (f" as {local}" if local != name else "")
            for local, (module, name) in self._imports.items()
            if local in used and module != blocking.__name__
        )
        # Such as pandas, which a user may not have.
        optional = [f"    {line}" for line in imports if line.startswith("import ")]
        lines = [line for line in imports if line.startswith("from ")]
        if optional:
            lines += ["from typing import TYPE_CHECKING", "", "if TYPE_CHECKING:", *optional]
        return "\n".join((_HEADER, *lines, "", "", body, ""))

    def _twin(self, kind):
        """The name of a class's blocking type, which is written on first use."""
        if kind not in self._classes:
            name = _NAMES.get(kind, f"Blocking{kind.__name__}")
            if name in (taken for taken, _ in self._classes.values()):
                raise TypeError(f"Two classes would be {name}. Rename {kind}.")
            self._classes[kind] = name, ""
            self._classes[kind] = name, self._class(kind, name)
        return self._classes[kind][0]

    def _class(self, kind, name):
        doc, bases, parts = f'"""`{kind.__name__}`, with plain calls."""', "", []
        if _holds_files(kind):
            bases = self._import(kind.__module__, kind.__name__)
            for member in sorted(_members(kind).keys() & set(blocking._HOLDING_FILES)):
                given = self._result(*_attribute(kind, member))
                parts.append(f"{member}: {given}  # type: ignore[assignment]")
        else:
            if variables := getattr(kind, "__parameters__", ()):
                names = (self._import(kind.__module__, each.__name__) for each in variables)
                bases = f"Generic[{', '.join(names)}]"
            shown = ("__iter__", "__next__") if kind is blocking._Stream else ()
            doc = f'"""{kind.__doc__}"""' if shown else doc
            for member in sorted(_members(kind)):
                if not member.startswith("_") or member in shown:
                    parts += self._member(kind, member)
            if hasattr(kind, "close"):
                parts.append("def __enter__(self) -> Self: ...")
                parts.append("def __exit__(self, *_: object) -> None: ...")
        head = f"class {name}({bases}):" if bases else f"class {name}:"
        return head + "\n" + textwrap.indent("\n\n".join((doc, *parts)), "    ")

    def _member(self, kind, name):
        owner, nodes = _members(kind)[name]
        module, first = owner.__module__, nodes[0]
        if not isinstance(first, _FUNCTIONS) or _decorators(first) & _PROPERTIES:
            # A proxy passes no assignment on, so each is read-only.
            given = self._result(*_attribute(kind, name))
            return [f"@property\ndef {name}(self) -> {given}:{_summary(first)}"]
        if "classmethod" in _decorators(first):
            return []
        if overloads := [node for node in nodes if "overload" in _decorators(node)]:
            return [f"@overload\n{self._method(node, module)}" for node in overloads]
        return [self._method(first, module)]

    def _method(self, node, module):
        given = node.args

        def parameter(each, default=None, stars=""):
            written = stars + each.arg
            if each.annotation:
                written += f": {self._type(each.annotation, module, 'argument')}"
            return written + " = ..." * (default is not None)

        positional = [*given.posonlyargs, *given.args]
        defaults = [None] * (len(positional) - len(given.defaults)) + given.defaults
        parameters = list(map(parameter, positional, defaults))
        if given.posonlyargs:
            parameters.insert(len(given.posonlyargs), "/")
        if "staticmethod" in _decorators(node):
            parameters.insert(0, "self")
        if given.vararg or given.kwonlyargs:
            parameters.append(parameter(given.vararg, stars="*") if given.vararg else "*")
        parameters += map(parameter, given.kwonlyargs, given.kw_defaults)
        if given.kwarg:
            parameters.append(parameter(given.kwarg, stars="**"))
        if isinstance(node, ast.AsyncFunctionDef):
            result = self._type(node.returns, module, "result")
        else:
            result = self._result(node.returns, module)
        line = f"def {node.name}({', '.join(parameters)}) -> {result}:"
        if len(line) > 92:
            listed = "".join(f"    {each},\n" for each in parameters)
            line = f"def {node.name}(\n{listed}) -> {result}:"
        return line + _summary(node)

    def _result(self, node, module):
        """What a plain method or an attribute gives is awaited, if it can be."""
        node = _unquoted(node)
        found = _resolve(node, module)
        if inspect.isclass(found) and issubclass(found, abc.Awaitable) and not _is_own(found):
            node = _arguments(node)[-1]
        elif _is_own(found) and hasattr(found, "__await__"):
            generator, module = _attribute(found, "__await__")
            node = _arguments(generator)[-1]
            if ast.unparse(node) == "Self":
                return self._twin(found)
        return self._type(node, module, "result")

    def _type(self, node, module, role=None):
        """A `result` is wrapped, an `argument` is unwrapped, and anything else stays as it is."""
        node = _unquoted(node)
        if isinstance(node, ast.BinOp):
            return " | ".join(self._type(side, module, role) for side in (node.left, node.right))
        if isinstance(node, ast.List):
            return f"[{', '.join(self._type(each, module) for each in node.elts)}]"
        if isinstance(node, ast.Constant):
            return ast.unparse(node)
        found = _resolve(node, module)
        if role == "result" and inspect.isclass(found) and issubclass(found, abc.AsyncIterator):
            item = (_arguments(node)[0], module) if _arguments(node) else _item(found)
            return f"{self._twin(blocking._Stream)}[{self._type(*item, role)}]"
        if isinstance(node, ast.Subscript):
            head = self._type(node.value, module, role)
            if head == "Literal":
                return ast.unparse(node)
            inner = role if role == "result" and found in _SEQUENCES else None
            return f"{head}[{', '.join(self._type(e, module, inner) for e in _arguments(node))}]"
        if role and _is_own(found):
            if blocking._is_live(found) or (role == "result" and _holds_files(found)):
                return self._twin(found)
        elif role and (alias := _alias(node, module)):
            expanded = self._type(*alias, role)
            if re.search(r"\bBlocking[A-Z]", expanded):
                return expanded
        if isinstance(node, ast.Attribute):
            return f"{self._type(node.value, module)}.{node.attr}"
        origin = _origin(node.id, module)
        return self._import(*origin) if origin else node.id

    def _import(self, module, name):
        local = name
        while (taken := self._imports.setdefault(local, (module, name))) != (module, name):
            if _load(*taken) is _load(module, name):
                break
            local += "_"
        return local


def _is_own(found):
    return inspect.isclass(found) and blocking._is_own(found)


def _holds_files(kind):
    return not blocking._is_live(kind) and _members(kind).keys() & set(blocking._HOLDING_FILES)


@functools.cache
def _members(kind):
    """By name: the class that defines a member, and its definitions or assignments."""
    members = {}
    for owner in filter(_is_own, reversed(kind.__mro__)):
        own = {}
        for each in _definition(owner).body:
            if isinstance(each, _FUNCTIONS):
                own.setdefault(each.name, []).append(each)
            elif isinstance(target := _target(each), ast.Name):
                own[target.id] = [each]
        for method in own.get("__init__", ()):
            for each in ast.walk(method):
                target = _target(each)
                if isinstance(target, ast.Attribute) and ast.unparse(target.value) == "self":
                    own.setdefault(target.attr, [each])
        members |= {name: (owner, nodes) for name, nodes in own.items()}
    return members


def _attribute(kind, name):
    """The annotation of an attribute or of a method's result, and the module that it is in."""
    owner, (node, *_) = _members(kind)[name]
    if isinstance(node, _FUNCTIONS):
        return node.returns, owner.__module__
    if isinstance(node, ast.AnnAssign):
        return node.annotation, owner.__module__
    if inferred := _infer(node.value, owner):
        return inferred
    raise TypeError(f"Annotate {owner.__name__}.{name}, so that its blocking type can be written.")


def _infer(value, owner):
    """Of a constant, a new object, a parameter of `__init__`, or an attribute of one of these."""
    module = owner.__module__
    if isinstance(value, ast.Constant):
        return ast.Name(type(value.value).__name__), module
    if isinstance(value, ast.Call) and inspect.isclass(_resolve(value.func, module)):
        return value.func, module
    if isinstance(value, ast.Name) and "__init__" in _members(owner):
        for each in ast.walk(_members(owner)["__init__"][1][0].args):
            if isinstance(each, ast.arg) and each.arg == value.id and each.annotation:
                return each.annotation, module
    if isinstance(value, ast.Attribute) and (holder := _infer(value.value, owner)):
        kind = _resolve(*holder)
        return _attribute(kind, value.attr) if _is_own(kind) else None
    return None


def _item(stream):
    """What a class of stream yields, which a generic base may be told."""
    for owner in filter(_is_own, stream.__mro__):
        if "__anext__" in vars(owner):
            break
        for base in filter(_arguments, _definition(owner).bases):
            return _arguments(base)[0], owner.__module__
    return _attribute(stream, "__anext__")


def _alias(node, module):
    """What a module's variable stands for, if it is a union or a generic type."""
    origin = _origin(node.id, module) if isinstance(node, ast.Name) else None
    if not (origin and origin[0].startswith("omie_client.")):
        return None
    home, name = origin
    if (home, name) != (module, node.id):
        return _alias(ast.Name(name), home)
    for each in _source(home).body:
        if getattr(_target(each), "id", None) == name:
            return (each.value, home) if isinstance(each.value, ast.BinOp | ast.Subscript) else None
    return None


def _resolve(node, module):
    """The object that an annotation names, less its arguments. None for a union."""
    node = _unquoted(node)
    if isinstance(node, ast.Subscript):
        return _resolve(node.value, module)
    if isinstance(node, ast.Attribute):
        return getattr(_resolve(node.value, module), node.attr)
    if not isinstance(node, ast.Name):
        return None
    origin = _origin(node.id, module)
    return _load(*origin) if origin else getattr(builtins, node.id)


@functools.cache
def _origin(name, module):
    """Where a module has a name from, `TYPE_CHECKING` included. None for a built-in one."""
    for node in ast.walk(_source(module)):
        for each in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            if (each.asname or each.name) == name:
                return getattr(node, "module", ""), each.name
    return (module, name) if name in vars(sys.modules[module]) else None


def _load(module, name):
    if module and hasattr(holder := importlib.import_module(module), name):
        return getattr(holder, name)
    return importlib.import_module(f"{module}.{name}".lstrip("."))


@functools.cache
def _source(module):
    return ast.parse(inspect.getsource(importlib.import_module(module)))


def _definition(kind):
    classes = (node for node in _source(kind.__module__).body if isinstance(node, ast.ClassDef))
    return next(node for node in classes if node.name == kind.__name__)


def _target(node):
    if isinstance(node, ast.Assign):
        return node.targets[0]
    return node.target if isinstance(node, ast.AnnAssign) else None


def _unquoted(node):
    quoted = isinstance(node, ast.Constant) and isinstance(node.value, str)
    return ast.parse(node.value, mode="eval").body if quoted else node


def _arguments(node):
    if not isinstance(node := _unquoted(node), ast.Subscript):
        return []
    return node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]


def _decorators(node):
    return set(map(ast.unparse, node.decorator_list))


def _summary(node):
    """The body: a docstring's first paragraph, which editors show."""
    text = ast.get_docstring(node) if isinstance(node, _FUNCTIONS) else None
    first = (text or "").split("\n\n")[0].replace("\\", "\\\\").replace('"', '\\"')
    return "\n" + textwrap.indent(f'"""{first}"""', "    ") if text else " ..."
