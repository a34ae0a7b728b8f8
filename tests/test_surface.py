"""The public surface, spelt out in surface.txt. A released line never goes.

When a call or a command gains an option, its earlier line stays, below `EARLIER`.

After adding to the surface, run `python tests/test_surface.py` and review the difference.
"""

import argparse
import dataclasses
import enum
import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import omie_client
from omie_client.cli.main import _COMMANDS
from omie_client.sandbox import Sandbox

LISTING = Path(__file__).with_name("surface.txt")
EARLIER = "# Earlier forms, which still work"
MODULES = (
    "omie_client",
    "omie_client.ws",
    "omie_client.mic",
    "omie_client.doctor",
    "omie_client.sandbox",
    "omie_client.monitor.metrics",
    "omie_client.formats.published",
    "omie_client.formats.sheets",
    "omie_client.formats.gas",
    "omie_client.formats.rts24",
    "omie_client.formats.sinacor",
)
BUILT_BY_USERS = (
    "BlockingOmie",
    "Offer",
    "Omie",
    "Order",
    "RecordWriter",
    "Sandbox",
    "Split",
    "Step",
)


def parameters(function):
    signature = inspect.signature(function)
    bare = [
        each.replace(annotation=each.empty, default=each.empty if each.default is each.empty else 0)
        for each in signature.parameters.values()
        if each.name not in ("self", "cls")
    ]
    return str(inspect.Signature(bare)).replace("=0", "=")


def describe(name, value):
    if inspect.isfunction(value) or inspect.ismethod(value):
        return f"{name}{parameters(value)}" + " async" * inspect.iscoroutinefunction(value)
    return name


def members(name, kind):
    if issubclass(kind, enum.Enum):
        yield from (f"{name}.{each.name} = {each.value}" for each in kind)
        return
    own = [each for each in kind.__mro__ if each.__module__.startswith("omie_client")]
    names = {member for each in own for member in vars(each)}
    for each in own:
        names |= set(re.findall(r"self\.(\w+)(?::[^=\n]+)? = ", inspect.getsource(each)))
        names |= set(vars(each).get("__annotations__", ()))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    for member in sorted(names):
        if not member.startswith("_"):
            yield describe(f"{name}.{member}", getattr(kind, member, None))


def documented(lines):
    """Of the sandbox, only what its pages name is public. Its parts use the rest."""
    pages = LISTING.parents[1].glob("docs/sandbox*.md")
    named = set(re.findall(r"[`.](\w+)[`( ]", "".join(page.read_text("utf-8") for page in pages)))
    return [line for line in lines if line.split("(")[0].rpartition(".")[2] in named]


def python_surface():
    seen = set()
    for module in map(importlib.import_module, MODULES):
        for name in sorted(module.__all__):
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            if not inspect.isclass(value) or value in seen:
                yield describe(full, value)
                continue
            seen.add(value)
            if issubclass(value, Exception):
                yield f"{full} < {', '.join(base.__name__ for base in value.__bases__)}"
            else:
                yield f"{full}{parameters(value.__init__)}" if name in BUILT_BY_USERS else full
            listed = members(full, value)
            yield from documented(listed) if module.__name__.endswith("sandbox") else listed
    with Sandbox() as sandbox:
        for control in ("auctions", "clock", "faults", "limits", "mic", "referee"):
            yield from documented(members(f"sandbox.{control}", type(getattr(sandbox, control))))


def flags(name, parser):
    words, below = [], []
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            below += action.choices.items()
        elif action.dest != "help":
            choices = f"={'|'.join(map(str, action.choices))}" if action.choices else ""
            words.append(("|".join(action.option_strings) or action.dest.upper()) + choices)
    yield " ".join((name, *words))
    for word, child in below:
        yield from flags(f"{name} {word}", child)


def command_surface():
    for name in _COMMANDS:
        parser = argparse.ArgumentParser()
        importlib.import_module(f"omie_client.cli.{name.replace('-', '_')}").configure(parser)
        yield from flags(f"omie {name}", parser)


def surface():
    return [*python_surface(), *command_surface()]


def listed():
    lines = LISTING.read_text(encoding="utf-8").splitlines()
    return lines[: lines.index(EARLIER)], lines[lines.index(EARLIER) + 1 :]


def grew_from(new, old):
    """Whether a line is another with more options, and with its positions as they were."""
    if old.startswith("omie "):
        now, then = (set(re.findall(r"[^ =|]+", each)) for each in (new, old))
        return then <= now and new.split(" -")[0] == old.split(" -")[0]
    name, arguments, kind = re.fullmatch(r"([^(]+)(?:\((.*)\))?(.*)", old).groups()
    found = re.fullmatch(rf"{re.escape(name)}\((.*)\){kind}", new)
    if found is None or arguments is None:
        return False
    (first, named), (old_first, old_named) = (
        [re.findall(r"[\w*=]+", part) for part in re.split(r"(?:^|, )\*, ", f"{each}, *, ")[:2]]
        for each in (found[1], arguments)
    )
    added = [*first[len(old_first) :], *({*named} - {*old_named})]
    passed_on = any(each.startswith("**") for each in (*first, *named))
    return (
        first[: len(old_first)] == old_first
        and ({*old_named} <= {*named} or passed_on)
        and all(each.endswith("=") or each.startswith("*") for each in added)
    )


def test_public_surface_is_the_one_listed():
    assert surface() == listed()[0]


def test_every_earlier_form_still_works():
    current, earlier = listed()
    assert [old for old in earlier if not any(grew_from(new, old) for new in current)] == []
    assert not grew_from("f(b, a)", "f(a)")
    assert not grew_from("f(a, *, c)", "f(a)")
    assert not grew_from("omie halt --cancel", "omie halt --reason")


def test_top_level_names_are_the_same_to_python_and_to_a_type_checker():
    lazy = {name for names in omie_client._MODULES.values() for name in names}
    assert lazy == set(omie_client.__all__)


def test_importing_and_asking_for_help_load_no_dependency():
    source = (
        "import sys, omie_client; from omie_client.cli.main import main; main([]);"
        "print(*(name for name, module in sys.modules.items() if name[0] != '_'"
        " and 'site-packages' in (getattr(module, '__file__', None) or '')"
        " and not name.startswith(('omie_client', 'sitecustomize'))))"
    )
    done = subprocess.run([sys.executable, "-c", source], capture_output=True, check=True)
    assert done.stdout.split() == []


if __name__ == "__main__":
    lines = surface()
    kept = sorted({line for part in listed() for line in part} - {*lines})
    LISTING.write_text("\n".join((*lines, EARLIER, *kept)) + "\n", encoding="utf-8")
