"""What programs can rely on: the public names, their arguments and members, and each command's flags.

Run under a release, it prints the record that `tests/stored` keeps of it.
"""

import inspect
import json

import typer.main

import jaxassess as ja
from jaxassess.cli.main import app


def surface():
    found = {}
    for name in ja.__all__:
        if inspect.isclass(thing := getattr(ja, name)):
            members = {*dir(thing), *getattr(thing, "__dataclass_fields__", ())}
            found[name] = sorted(member for member in members if not member.startswith("_"))
        else:
            found[name] = list(inspect.signature(thing).parameters) if callable(thing) else []
    for name, command in typer.main.get_command(app).commands.items():
        found[f"jaxassess {name}"] = [flag for one in command.params for flag in one.opts if flag[0] == "-"]
    return found


if __name__ == "__main__":
    print(json.dumps(surface()))
