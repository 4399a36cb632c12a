"""The pages whose templates give only the order and the headings, and quote the rest from the code."""

import ast
import re
import tomllib
from copy import deepcopy
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

import feedermarket
from feedermarket.results.tables import TABLES
from reference.markdown import from_docstring, table
from reference.source import PACKAGE, NotInTheCodeError, find, members

TEMPLATES = Path(__file__).parent / "templates"
_LONGEST_TYPED = 110
"""Characters. A longer list of parameters is easier to read without its types."""


class _Untyped(ast.NodeTransformer):
    def visit_arg(self, node):
        return ast.arg(node.arg)


def pages():
    loader = FileSystemLoader(TEMPLATES)
    environment = Environment(loader=loader, undefined=StrictUndefined, keep_trailing_newline=True)
    helpers = (doc, details, bullets, describe, functions, public_functions, constants, packages, result_tables)
    environment.globals |= {each.__name__: each for each in helpers}
    texts = {name: environment.get_template(name).render() for name in environment.list_templates()}
    return {name: with_links(re.sub(r"\n{3,}", "\n\n", text).rstrip() + "\n") for name, text in texts.items()}


def doc(*names):
    """The docstrings of some modules, classes or functions, one after the other."""
    for name in names:
        if not find(name).doc:
            raise NotInTheCodeError(name, "has no docstring")
    return "\n\n".join(from_docstring(find(name).doc) for name in names)


def details(*names):
    """The same without each one's first paragraph, where the page's heading stands for that."""
    return "\n\n".join(doc(name).partition("\n\n")[2] for name in names)


def bullets(*names):
    """Each function's name, with the first paragraph of its docstring."""
    firsts = {each.name: " ".join(each.doc.split("\n\n")[0].split()) for each in map(find, names)}
    return "\n".join(f"- `{name}`: {text}" for name, text in firsts.items())


def describe(name, only="", without="", title=""):
    """A class under a heading of its own. `only` and `without` name members, between spaces."""
    found = find(name)
    for each in [*only.split(), *without.split()]:
        find(f"{name}.{each}")
    shown = [
        each
        for each in members(found.node).values()
        if (each.name in only.split() if only else not each.name.startswith("_") and each.name not in without.split())
        and "FormerName" not in ast.unparse(each.node)
    ]
    fields = [(f"`{each.name}`", type_of(each.node), each.doc) for each in shown if not each.is_method]
    return "\n\n".join(
        [
            f"### {title or found.name}",
            f"In `feedermarket.{name.partition(':')[0]}`.",
            from_docstring(found.doc),
            table(["Attribute", "Type", "Meaning"], fields) if fields else "",
            *(entry(each) for each in shown if each.is_method),
            "",
        ]
    )


def functions(name, only=""):
    """A module's public functions."""
    found = [find(f"{name}:{each}") for each in only.split()] or members(find(name).node).values()
    return "\n\n".join(entry(each) for each in found if each.is_method and not each.name.startswith("_"))


def public_functions():
    """The functions at the package's top level."""
    found = [find(f"{feedermarket._HOMES[name]}:{name}") for name in feedermarket.__all__]
    return "\n\n".join(entry(each) for each in found if each.is_method)


def constants(name):
    rows = [
        (each.doc, f"{ast.literal_eval(each.node.value):,}")
        for each in members(find(name).node).values()
        if _is_number(each)
    ]
    return table(["What", "At most"], rows)


def packages():
    """From the top layer down, as import-linter has them."""
    contracts = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]
    names = " ".join(contracts["contracts"][0]["layers"]).replace("|", " ").split()
    return table(["Package", "Holds"], [(f"`{name}`", find(name).doc.split("\n\n")[0]) for name in names])


def result_tables():
    rows = [(f"`{name}`", ", ".join(f"`{column}`" for column in columns)) for name, columns in TABLES.items()]
    return table(["Table", "Columns"], rows)


def entry(function):
    """A term of a definition list."""
    node = function.node
    arguments = re.sub(r"^(self|cls)(, )?", "", ast.unparse(node.args))
    if len(arguments) > _LONGEST_TYPED:
        arguments = ast.unparse(_Untyped().visit(deepcopy(node.args))).removeprefix("self, ")
    else:
        arguments = arguments.replace("=", " = ")
    returns = "" if node.returns is None or ast.unparse(node.returns) == "None" else f" → {type_of(node)}"
    body = from_docstring(function.doc).replace("\n", "\n    ").replace("\n    \n", "\n\n")
    return f"`{node.name}({arguments})`{returns}".replace("'", '"') + (f"\n:   {body}" if body else "")


def type_of(node):
    annotation = getattr(node, "annotation", None) or getattr(node, "returns", None)
    if annotation is None:
        value = getattr(node, "value", None)
        return f"`{type(value.value).__name__}`" if isinstance(value, ast.Constant) else ""
    text = annotation.value if isinstance(getattr(annotation, "value", None), str) else ast.unparse(annotation)
    return " or ".join(f"`{part}`" for part in re.split(r" \| (?![^[]*\])", text)).replace(" | ", " or ")


def with_links(text):
    """A type that has its own heading on the page becomes a link to it, in tables and in what a method returns."""
    headings = set(re.findall(r"^### (\w+)$", text, re.MULTILINE))

    def linked(match):
        known = [word for word in re.findall(r"\w+", match[0]) if word in headings]
        return f"[{match[0]}](#{known[0].lower()})" if known else match[0]

    return re.sub(r"(?:(?<=` \| )|(?<=→ ))`[^`]+`", linked, text)


def _is_number(member):
    return isinstance(getattr(getattr(member.node, "value", None), "value", None), int)
