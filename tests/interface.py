"""Describe the public interface as plain data, so that a release's can be pinned.

From a release's checkout: python tests/interface.py > tests/released/VERSION/interface.json
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import re
from pathlib import Path

import nbformat

from ecg_helpers import cli


def arguments(function):
    """List each argument's name, kind and default, which is None if it is required."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def describe(value):
    if inspect.isfunction(value):
        return {"arguments": arguments(value)}
    if not inspect.isclass(value):
        return {"items": list(value)} if isinstance(value, tuple) else {}
    if issubclass(value, BaseException):
        return {"bases": [base.__name__ for base in value.__mro__]}
    names = [name for name in vars(value) if not name.startswith("_")]
    members = {name: describe(getattr(value, name)) for name in names}
    if dataclasses.is_dataclass(value):
        members |= {field.name: {} for field in dataclasses.fields(value)}
    return {"arguments": arguments(value), "members": members}


def public_names(root):
    page = (root / "docs" / "api.md").read_text(encoding="utf-8")
    return {
        f"{module}:{name}": describe(getattr(importlib.import_module(module), name))
        for module, names in re.findall(r"(?m)^\| `(ecg[\w.]+)` \|.*\| (.*) \|$", page)
        for name in re.findall(r"\w+", names)
    }


def flags(parser=None, command=""):
    """Map each flag or positional argument, after its command, to its choices."""
    found = {}
    for action in (parser or cli._parser())._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                found |= flags(inner, f"{command}{name} ")
        else:
            for flag in action.option_strings or [action.dest]:
                found[command + flag] = {"items": list(action.choices or [])}
    return found


def notebook_parameters(root):
    found = {}
    for path in sorted(root.glob("notebooks/*.ipynb")):
        cells, values = nbformat.read(path, 4).cells, {}
        (source,) = (c.source for c in cells if "parameters" in c.metadata.get("tags", []))
        exec(source, {}, values)
        found |= {f"{path.stem}:{name}": {"default": value} for name, value in values.items()}
        (finish,) = re.findall(
            r"(?s)run\.finish\((.*)\)",
            "".join(c.source for c in cells if "run.finish(" in c.source),
        )
        found[f"{path.stem}:results.json"] = {"items": re.findall(r"(\w+)=(?!=)", finish)}
    return found


def interface(root):
    return public_names(root) | flags() | notebook_parameters(root)


if __name__ == "__main__":
    lines = (f" {json.dumps(k)}: {json.dumps(v)}" for k, v in interface(Path.cwd()).items())
    print("{\n" + ",\n".join(lines) + "\n}")
