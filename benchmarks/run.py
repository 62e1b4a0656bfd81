"""Prints the table in docs/speed.md. Run it on an idle machine; name some parts to run only those."""

import os
import platform
import sys
from importlib import import_module

# Each part is a module of this folder, whose function `rows` yields its rows of the table.
PARTS = ("environments", "simulator", "solver", "noisy", "scale", "fleet", "start_up")


def markdown(row):
    """Return a `timing.Row` as a line of a Markdown table."""
    if row.met is None:
        verdict = ""
    elif row.met:
        verdict = ": met"
    else:
        verdict = ": **missed**"
    return f"| {row.what} | {row.ours} | {row.beside} | {row.result} | {row.target}{verdict} |"


if __name__ == "__main__":
    os.environ["LIMITED_REPAIR_COMPILE"] = "always"  # Every row but those of start-up is for compiled code.
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| what | ours | beside | result | target |")
    print("|---|---|---|---|---|")
    for part in sys.argv[1:] or PARTS:
        for row in import_module(part).rows():
            print(markdown(row), flush=True)
