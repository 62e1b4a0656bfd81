"""The command line: commands, tables, figures and reports."""

from .app import main

__all__ = ["main"]
