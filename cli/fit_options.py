"""The options of the ``fit`` command in groups, and how each group becomes arguments for the library.

A field has the name of the library's argument that it stands for. An option that was not given is None or False.
The library is imported only when it is needed, since it loads scipy.
"""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair.cli.options import assignments, listed
from limited_repair.cli.text import output
from limited_repair.models import Costs, InputError, UnitModel
from limited_repair.models.io.matrices import read_matrix, read_number

if TYPE_CHECKING:
    from limited_repair.models.fitting import Fit, Layout, LifetimeFit, LifetimeLayout

# The options that a model file cannot do without.
_NEEDED_FOR_AGES = ("replacement_cost", "failure_cost")
_NEEDED_FOR_LEVELS = ("inspection_cost", "repair_cost", "replacement_cost", "failure_cost", "max_repairs")


@dataclass(frozen=True)
class _OptionGroup:
    """Options that belong together."""

    def given(self) -> dict[str, Any]:
        """The options that the user gave, by name. A 0 counts as given."""
        given = {}
        for name, value in asdict(self).items():
            was_left_out = value is None or value is False or value == []
            if not was_left_out:
                given[name] = value
        return given


@dataclass(frozen=True, kw_only=True)
class FileOptions(_OptionGroup):
    """How to read any file, be it of visits or of lifetimes."""

    unit: str | None
    decimal: str | None
    sheet: str | None
    encoding: str | None
    no_header: bool


@dataclass(frozen=True, kw_only=True)
class VisitOptions(_OptionGroup):
    """How to read a file with a row for each visit."""

    asset: str | None
    time: str | None
    level: str | None
    repairs: str | None
    unrepaired: int | None
    repaired: str | None
    from_time: str | None
    from_level: str | None
    levels: list[str] | None
    cuts: list[str] | None
    high_is_good: bool
    failed: list[str] | None
    missing: list[str] | None
    conflicts: str | None
    dates: str | None

    def layout(self, file: FileOptions) -> "Layout":
        """Return the layout of the file, with each list split at its commas."""
        from limited_repair.models.fitting import Layout

        arguments = self.given() | file.given()
        arguments["levels"] = listed(self.levels)
        arguments["failed"] = listed(self.failed)
        arguments["missing"] = listed(self.missing)
        arguments["cuts"] = [read_number("--cuts", text) for text in listed(self.cuts)]
        return Layout(**arguments)


@dataclass(frozen=True, kw_only=True)
class LifetimeOptions(_OptionGroup):
    """How to read a file with a row for each unit's life."""

    lifetime: str | None
    event: str | None
    entry: str | None
    count: str | None
    last_working: str | None
    installed: str | None
    until: str | None

    def layout(self, file: FileOptions, visits: VisitOptions) -> "LifetimeLayout":
        """Return the layout of the file. It takes two of the options that visits have too."""
        from limited_repair.models.fitting import LifetimeLayout

        return LifetimeLayout(**self.given(), **file.given(), failed=listed(visits.failed) or None, dates=visits.dates)


@dataclass(frozen=True, kw_only=True)
class ChainOptions(_OptionGroup):
    """The kind of chain to fit to visits, and any of its numbers that the user knows."""

    auto: bool
    unlogged_repairs: bool
    sudden: bool
    backward: bool
    misread: bool
    exact_failures: bool
    stages: int | None
    from_new: bool
    speed_up: float | None
    stays: list[str] | None

    def arguments(self, max_repairs: int | None) -> dict[str, Any]:
        """Return the keyword arguments of `fit_records`, for a model with so many repairs."""
        arguments = self.given()
        if self.auto:
            arguments["max_repairs"] = max_repairs
        stays = assignments("--stay", self.stays)
        if stays:
            arguments["stays"] = {level: read_number(f"--stay {level}", text) for level, text in stays.items()}
        return arguments


def chosen_layout(
    file: FileOptions, visits: VisitOptions, lives: LifetimeOptions, chain: ChainOptions
) -> "Layout | LifetimeLayout":
    """Return the layout of lifetimes if ``--lifetime`` is given, and else that of visits. Refuse a mix of the two."""
    if lives.lifetime is None:
        if lives.given():
            raise InputError(
                f"{as_flags(list(lives.given()))} can only go with --lifetime, which names the column of ages."
            )
        return visits.layout(file)

    # --asset does no harm, since a file of lifetimes may name its units too.
    misplaced = sorted(name for name in visits.given() if name not in ("asset", "failed", "dates"))
    misplaced += [name for name in chain.given() if name != "auto"]
    if misplaced:
        raise InputError(f"--lifetime reads a row for each unit, so leave out {as_flags(misplaced)}.")
    if chain.auto:
        output.notice("Lifetimes have one kind of model, the Weibull distribution, so `auto` has nothing to choose.")
    return lives.layout(file, visits)


@dataclass(frozen=True, kw_only=True)
class ModelOptions(_OptionGroup):
    """What a model needs beside its wear."""

    inspection_cost: float | None
    repair_cost: float | None
    replacement_cost: float | None
    failure_cost: float | None
    max_repairs: int | None
    operating_costs: list[str] | None
    repair_effect: str | None
    early_replacement: bool

    def check(self, writes_model: bool, of_ages: bool) -> None:
        """Refuse options that are missing for a model file, or are given without one. Give notice of unused ones.

        ``of_ages`` says whether the model is fitted to lifetimes.
        """
        given = self.given()
        given.pop("early_replacement", None)  # It is never needed, and never does harm.
        if not writes_model:
            if given:
                raise InputError(
                    "Costs, --max-repairs and --repair-effect are for the model file. Name one with --out."
                )
            return

        needed = _NEEDED_FOR_AGES if of_ages else _NEEDED_FOR_LEVELS
        missing = [name for name in needed if name not in given]
        if missing:
            raise InputError(f"A model file needs {as_flags(missing)}, which records cannot tell.")

        if of_ages:
            unused = [name for name, value in given.items() if value and name not in needed]  # A 0 loses nothing.
            if unused:
                output.notice(f"A model of ages has no inspections or repairs, so it does not use {as_flags(unused)}.")

    def model(self, fit: "Fit | LifetimeFit", name: str) -> UnitModel:
        """Return the model of a fit. The options must have passed `check`, so none that is needed is None."""
        from limited_repair.models.fitting import LifetimeFit

        assert self.replacement_cost is not None
        assert self.failure_cost is not None
        if isinstance(fit, LifetimeFit):
            return fit.model(self.replacement_cost, self.failure_cost, name=name)

        assert self.inspection_cost is not None
        assert self.repair_cost is not None
        assert self.max_repairs is not None
        operating_costs = [read_number("--operating-costs", text) for text in listed(self.operating_costs)]
        costs = Costs(
            inspection=self.inspection_cost,
            repair=self.repair_cost,
            replacement=self.replacement_cost,
            failure=self.failure_cost,
            operating=operating_costs or None,
        )
        effect = None if self.repair_effect is None else _read_repair_effect(self.repair_effect, fit.level_names)
        return fit.model(costs, self.max_repairs, effect, early_replacement=self.early_replacement, name=name)


@dataclass(frozen=True, kw_only=True)
class OutputOptions:
    """Where the results go."""

    out: Path | None
    plot: Path | None
    force: bool
    as_json: bool


def _read_repair_effect(text: str, level_names: tuple[str, ...]) -> Floats:
    """(m, m): the repair effect that ``--repair-effect`` names, by a word or as a file."""
    working_levels = len(level_names) - 1
    if text == "perfect":
        level_after = np.zeros(working_levels, dtype=int)
    elif text == "one-level":
        level_after = np.maximum(np.arange(working_levels) - 1, 0)
    elif Path(text).is_file():
        return read_matrix("--repair-effect", text, Path()).in_order(level_names).values
    else:
        raise InputError(f"--repair-effect takes perfect, one-level or a CSV file, but there is no file {text!r}.")
    return np.asarray(np.eye(working_levels)[level_after])


def as_flags(names: list[str]) -> str:
    """A list of options for a message. The backticks make the command line show each one's flag."""
    return ", ".join(f"`{name}`" for name in names)
