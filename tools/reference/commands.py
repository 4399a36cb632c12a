"""The command reference, from the command line's own help."""

import typer

from feedermarket.cli import app, options, study_options
from reference.markdown import table

INTRODUCTION = """# Commands

Every command, with its arguments and options. `--help` after a command prints the same.
"""
SHARED = {
    "Options that change a scenario": options.with_overrides(lambda keys: None),
    "Options of a study": study_options.study_command(lambda arguments: None),
}


def page():
    shared, seen = {}, []
    for title, command in SHARED.items():
        probe = typer.Typer(add_completion=False)
        probe.command()(command)
        shared[title] = [row for row in rows(typer.main.get_command(probe)) if row not in seen]
        seen += shared[title]
    commands = sorted(typer.main.get_command(app).commands.items())
    parts = [section(name, command, shared) for name, command in commands]
    parts += [f"## {title}\n\n{table(['Option', 'Meaning'], own)}" for title, own in shared.items()]
    return "\n".join([INTRODUCTION, *parts])


def section(name, command, shared):
    own, also = rows(command), []
    for title, common in shared.items():
        if {flag for flag, _ in common} <= {flag for flag, _ in own}:
            own = [row for row in own if row not in common]
            also.append(f"the [{title.lower()}](#{title.lower().replace(' ', '-')})")
    parts = [f"## {name}\n", f"{command.help}\n", table(["Argument or option", "Meaning"], own) if own else ""]
    return "\n".join(filter(None, [*parts, f"It also takes {' and '.join(also)}.\n" if also else ""]))


def rows(command):
    return [(spelling(each), meaning(each)) for each in command.params]


def spelling(parameter):
    if parameter.param_type_name == "argument":
        name = parameter.metavar or parameter.name.upper()
        return f"`{name}`" if parameter.required else f"`[{name}]`"
    value = "" if parameter.is_flag else " " + (parameter.metavar or "VALUE").replace("|", "/")
    return ", ".join(f"`{flag}{value}`" for flag in [*parameter.opts, *parameter.secondary_opts])


def meaning(parameter):
    default = parameter.show_default if isinstance(parameter.show_default, str) else parameter.default
    if parameter.required or default is None or default is False or default == "":
        return parameter.help or ""
    return f"{parameter.help or ''} {'On by default' if default is True else f'By default `{default}`'}.".strip()
