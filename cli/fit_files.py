"""What ``fit`` does with its result: it judges each model's plan, writes the files, and then prints."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from limited_repair._utils.atomic import write_atomically
from limited_repair.models import InputError, UnitModel
from limited_repair.models.io.saving import model_text
from limited_repair.models.plan_verdict import PlanVerdict

from .fit_options import ModelOptions, OutputOptions
from .options import check_outputs
from .text import output

if TYPE_CHECKING:
    from limited_repair.models.fitting import Fit, Groups, LifetimeFit

_LONGEST_GROUP_SUFFIX = 40  # Characters of a group's name that go into the name of its file.


def deliver(
    result: "Fit | LifetimeFit | Groups", records: Path, model_options: ModelOptions, outputs: OutputOptions
) -> None:
    """Write the result's picture and its model files, and print it. A reader that stops early then loses no file."""
    from limited_repair.models.fitting import Groups

    from .text import fit as text

    # A fit to the whole file goes by the empty name.
    fits = result.fits if isinstance(result, Groups) else {"": result}
    paths = _model_paths(outputs.out, list(fits)) if outputs.out else {}
    verdicts: dict[str, PlanVerdict] = {}
    try:
        check_outputs(outputs.force, *paths.values(), source=records)
        if outputs.plot:
            from .figures import fit_figure
            from .figures.style import write_figure

            write_figure(outputs.plot, fit_figure(result), outputs.force)
        _write_models(fits, paths, model_options, outputs.force, verdicts)
    finally:
        if not outputs.as_json:  # Even after an error, since the fit explains why a model cannot be written.
            text.print_result(result, verdicts)

    if outputs.as_json:
        output.print_json(text.result_json(result, paths, verdicts))


def write_model(path: Path, model: UnitModel, comment: str, force: bool) -> None:
    """Write one model file, with a comment at its top, and say so."""
    write_atomically(path, model_text(model, output.with_flags(comment)), overwrite=force)
    output.remark(f"Wrote {path}")


def _model_paths(out: Path, groups: list[str]) -> dict[str, Path]:
    """Name each group's model file: pumps.toml for a whole file, or pumps-steel.toml and pumps-timber.toml."""
    if groups == [""]:
        return {"": out}

    suffixes = []
    for group in groups:
        hyphenated = re.sub(r"\W+", "-", group.casefold()).strip("-")
        suffixes.append(hyphenated[:_LONGEST_GROUP_SUFFIX])

    suffixes_repeat = len(set(suffixes)) < len(suffixes)
    if suffixes_repeat or "" in suffixes:
        suffixes = [f"{number}-{suffix}".strip("-") for number, suffix in enumerate(suffixes, start=1)]
    return {group: out.with_stem(f"{out.stem}-{suffix}") for group, suffix in zip(groups, suffixes, strict=True)}


def _write_models(
    fits: "Mapping[str, Fit | LifetimeFit]",
    paths: Mapping[str, Path],
    model_options: ModelOptions,
    force: bool,
    verdicts: dict[str, PlanVerdict],
) -> None:
    """Write each group's model file, and put the verdict on its plan in ``verdicts``.

    Errors are raised at the end, so that one group does not hold back the others.
    """
    from limited_repair.baselines import judge_plan

    errors = []
    for group, path in paths.items():
        group_fit = fits[group]
        try:
            model = model_options.model(group_fit, name=path.stem)
        except InputError as error:
            errors.append(f"{path} is not written. {error}" if group else str(error))
            continue

        verdict = judge_plan(group_fit, model)
        if verdict is not None:
            verdicts[group] = verdict
            model = verdict.kept_in(model)
        source = group_fit.source
        sentences = [f"Its wear is fitted to {source.rows:,} rows of {source.file}.", *group_fit.notes]
        write_model(path, model, " ".join(sentences), force)

    if errors:
        raise InputError(" ".join(errors))
