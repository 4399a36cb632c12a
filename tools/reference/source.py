"""The package's definitions and their docstrings, read from its source without importing it."""

import ast
import inspect
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path

PACKAGE = Path(__file__).parents[2] / "feedermarket"
SCOPES = (ast.ClassDef, ast.FunctionDef)


class NotInTheCodeError(Exception):
    def __init__(self, name, cause):
        super().__init__(f"a template in tools/reference/templates quotes '{name}', which {cause}")


@dataclass(frozen=True)
class Member:
    name: str
    node: ast.AST
    doc: str

    @property
    def is_method(self):
        return isinstance(self.node, ast.FunctionDef) and not any(
            "property" in ast.unparse(each) for each in self.node.decorator_list
        )


@cache
def module(name):
    path = PACKAGE.joinpath(*name.split("."))
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        if file.is_file():
            return ast.parse(file.read_text("utf-8"))
    raise NotInTheCodeError(name, "is no module of the package")


def find(name):
    """From `assets.load`, `assets.load:Load` or `assets.load:Load.follow`."""
    module_name, _, path = name.partition(":")
    found = Member(module_name, module(module_name), ast.get_docstring(module(module_name)) or "")
    for part in filter(None, path.split(".")):
        found = members(found.node).get(part)
        if found is None:
            raise NotInTheCodeError(name, "does not exist")
    return found


def members(scope):
    """Definitions and fields in their order. An attribute that `__init__` sets counts if it has a docstring."""
    found = {}
    for node, after in pairwise([*scope.body, None]):
        if isinstance(node, SCOPES):
            found[node.name] = Member(node.name, node, ast.get_docstring(node) or "")
            if node.name == "__init__":
                found |= {name: each for name, each in members(node).items() if each.doc}
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            target = node.target if isinstance(node, ast.AnnAssign) else node.targets[0]
            is_described = isinstance(after, ast.Expr) and isinstance(getattr(after.value, "value", None), str)
            if name := getattr(target, "id", getattr(target, "attr", None)):
                found[name] = Member(name, node, inspect.cleandoc(after.value.value) if is_described else "")
    return found
