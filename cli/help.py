"""A command's ``--help``, with its options under headings, and examples that can be copied."""

from typing import Any

from typer.core import TyperCommand

_ARGUMENTS = "Arguments"
_OTHER_OPTIONS = "Other options"


class GroupedCommand(TyperCommand):
    """Groups the options by their ``rich_help_panel``, in plain text.

    Typer does that only in its boxed layout, which cuts long flags short in a narrow terminal.
    """

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """The arguments come first, and then the headings in the order of their first options."""
        sections: dict[str, list[tuple[str, str]]] = {_ARGUMENTS: []}
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if record is not None:
                sections.setdefault(_heading_of(parameter), []).append(record)
        for heading in sorted(sections, key=lambda heading: heading == _OTHER_OPTIONS):
            if sections[heading]:
                with formatter.section(heading):
                    formatter.write_dl(sections[heading])

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        """The epilog's first line is its heading. Its other lines are commands, so they are never wrapped."""
        if not self.epilog:
            return
        heading, *lines = [line for line in self.epilog.splitlines() if line.strip()]
        with formatter.section(heading.removesuffix(":")):
            for line in lines:
                formatter.write(f"  {line}\n")


def _heading_of(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return _ARGUMENTS
    heading = getattr(parameter, "rich_help_panel", None)
    return heading if isinstance(heading, str) else _OTHER_OPTIONS
