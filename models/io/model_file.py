"""Reading model files. `docs/model-files.md` describes both formats."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from limited_repair._utils.arrays import Floats
from limited_repair._utils.errors import InputError, suggestion
from limited_repair.models.actions import Failure, NamedAction
from limited_repair.models.base import UnitModel
from limited_repair.models.general import GeneralModel
from limited_repair.models.model import COST_NAMES, Costs, Model
from limited_repair.models.validation import MAX_LEVELS

from .matrices import read_matrix, read_number, read_numbers
from .matrix_file import MAX_MEGABYTES, check_same_order
from .stored import check_format, read_text
from .wear_table import WEAR_KEYS, read_wear

FORMAT = 2
"""The newest format. Format 1 is the paper's model with an average cost, and format 2 is any model."""

_LABEL_KEYS = ("name", "period_unit", "level_names", "provenance")
_PAPER_FLAGS = ("early_replacement", "repair_reveals_level")
_PAPER_MATRICES = ("repair_effect", "inspection_matrix")
_FORMAT_2_KEYS = ("discount", "one_action_per_period")

# The keys that each kind of model allows, by the heading of the table that they stand in.
_TOP = ""  # The keys above the first table have no heading.
_PAPER_KEYS = {
    _TOP: ("format", *_LABEL_KEYS, *_PAPER_FLAGS, *_PAPER_MATRICES, "costs", "deterioration", *_FORMAT_2_KEYS),
    "[costs]": (*COST_NAMES, "operating"),
    "[deterioration]": WEAR_KEYS,
}
_GENERAL_KEYS = {
    _TOP: ("format", *_LABEL_KEYS, *_FORMAT_2_KEYS, "operating", "monitoring", "deterioration", "failure", "actions"),
    "[[actions]]": ("name", "cost", "effect", "readings", "duration", "uses_repair"),
    "[failure]": ("cost", "duration"),
    "[deterioration]": WEAR_KEYS,
}

_STRING_OR_COMMENT = re.compile(r"""(?P<string>"[^"\n]*"|'[^'\n]*')|#.*""")
_INNERMOST_LIST = re.compile(r"(\bhazard\s*=\s*)?\[([^\[\]]*)\]")


def read_model(path: Path, discount: float | None = None) -> UnitModel:
    """Return the model in a TOML file. A ``discount`` takes the place of the file's own, and 1 stands for none."""
    text = read_text(path, MAX_MEGABYTES)
    _refuse_long_lists(path, text)
    try:
        content = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not a model file in TOML: {error}. Text, fractions and percentages need quotes, as in "7/8". '
            "`limited-repair init` writes a file to start from."
        ) from None

    if content.get("kind") in ("fleet", "family"):
        raise InputError(f"{path} is a {content['kind']}, where the model of one unit is needed.")

    # A file with no format but an unknown key is refused later for that key, which may be "format" misspelt.
    all_keys_known = content.keys() <= {*_PAPER_KEYS[_TOP], *_GENERAL_KEYS[_TOP]}
    if "format" in content or all_keys_known:
        check_format(path, content.get("format"), FORMAT)

    try:
        return _ModelFile(path, content).build_model(discount)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def model_discount(requested: float) -> float | None:
    """Return a model's ``discount`` for the factor that a user asks for. A factor of 1 stands for no discount."""
    return None if requested == 1 else requested


def _refuse_long_lists(path: Path, toml: str) -> None:
    """Refuse a model file with too many levels from its text alone, since parsing millions of numbers is slow."""

    def placeholder(match: re.Match[str]) -> str:
        return "0" if match["string"] else ""

    # Commas and brackets in strings and comments must not be counted.
    bare_text = _STRING_OR_COMMENT.sub(placeholder, toml)
    for hazard_key, list_text in _INNERMOST_LIST.findall(bare_text):
        entries = list_text.rstrip().removesuffix(",").count(",") + 1
        limit = MAX_LEVELS if hazard_key else MAX_LEVELS + 1  # Only the hazards are sure to leave out the failed level.
        if entries > limit:
            raise InputError(f"{path} has a list of {entries:,} entries, past the limit of {MAX_LEVELS:,} levels.")


class _ModelFile:
    """The parsed content of a model file, with the steps that check it and turn it into a model."""

    def __init__(self, path: Path, content: dict[str, Any]) -> None:
        self._path = path
        self._content = content
        self._version = content.get("format")
        self._is_general = "actions" in content or (self._version == 2 and "costs" not in content)
        self._allowed_keys = _GENERAL_KEYS if self._is_general else _PAPER_KEYS
        # The row labels of each matrix that has been read, by its place. They are compared with the levels at the end.
        self._row_labels: dict[str, tuple[str, ...] | None] = {}

    def build_model(self, discount: float | None) -> UnitModel:
        """Return the file's model. A ``discount`` takes the place of the file's own."""
        if self._version == 1:
            for key in ("actions", *_FORMAT_2_KEYS):
                if key in self._content:
                    raise InputError(f"the key {key!r} needs format = 2.")
        self._check_keys(_TOP, self._content)

        wear = read_wear(
            self._table("deterioration"),
            self._path.parent,
            can_fail=not self._is_general or "failure" in self._content,
            has_defaults=self._version == 2,
            level_names=self._content.get("level_names"),
        )
        self._row_labels["deterioration"] = wear.labels

        arguments = self._common_arguments(wear.labels, discount)
        model: UnitModel
        if self._is_general:
            model = self._general_model(wear.transitions, arguments)
        else:
            model = self._paper_model(wear.transitions, arguments)

        self._check_row_labels(model.level_names)
        return model

    def _common_arguments(self, wear_labels: tuple[str, ...] | None, discount: float | None) -> dict[str, Any]:
        """Return the constructor's arguments for the labels, the flags and the discount.

        By default the model is named after its file, and its levels after the rows of the wear matrix.
        """
        arguments: dict[str, Any] = {"name": self._path.stem, "level_names": _as_level_names(wear_labels)}
        for key in (*_LABEL_KEYS, *_PAPER_FLAGS, *_FORMAT_2_KEYS):
            if key in self._content:
                arguments[key] = self._content[key]

        if discount is not None:
            arguments["discount"] = model_discount(discount)
        elif "discount" in self._content:
            arguments["discount"] = read_number("discount", self._content["discount"])
        return arguments

    def _paper_model(self, transitions: Floats, arguments: dict[str, Any]) -> Model:
        """Read the costs and the matrices of the paper's model, and return it with the other ``arguments``."""
        cost_table = self._table("costs", required=COST_NAMES)

        content = dict(self._content)
        allows_repairs = len(transitions) > 1
        if not allows_repairs and "repair_effect" not in content:  # It is never used, so any matrix will do.
            working_levels = len(transitions[0]) - 1
            content["repair_effect"] = np.eye(working_levels).tolist()
        _require_keys(content, ["repair_effect"])

        prices = {name: read_number(f"costs.{name}", cost_table[name]) for name in COST_NAMES}
        operating = None
        if "operating" in cost_table:
            operating = read_numbers("costs.operating", cost_table["operating"])

        matrices: dict[str, Any] = {key: self._matrix(key, content[key]) for key in _PAPER_MATRICES if key in content}
        costs = Costs(**prices, operating=operating)
        return Model(transitions, costs=costs, **matrices, **arguments)

    def _general_model(self, transitions: Floats, arguments: dict[str, Any]) -> GeneralModel:
        """Read the parts that only a general model has, and return it with the other ``arguments``."""
        arguments = arguments | self._general_arguments()
        try:
            return GeneralModel(transitions, **arguments)
        except InputError as error:
            # Without a [failure] table the failed level counts as working, so every other matrix seems too small.
            last_level_absorbs = transitions[0, -1, -1] >= 1
            if "failure" not in arguments and last_level_absorbs and "working levels" in str(error):
                raise InputError(f"{error} If the last level is an obvious failure, add a [failure] table.") from None
            raise

    def _general_arguments(self) -> dict[str, Any]:
        """Return the arguments of `GeneralModel` for the actions, operating costs, monitoring and failure."""
        content = self._content
        action_tables = content.get("actions")
        if not isinstance(action_tables, list) or not all(isinstance(table, dict) for table in action_tables):
            raise InputError("format 2 lists its actions, each under a heading [[actions]] with double brackets.")

        arguments: dict[str, Any] = {}
        arguments["actions"] = [self._action(number, table) for number, table in enumerate(action_tables, 1)]
        if "operating" in content:
            arguments["operating"] = read_numbers("operating", content["operating"])
        if "monitoring" in content:
            arguments["monitoring"] = self._matrix_or_word("monitoring", content["monitoring"], ("exact", "none"))
        if "failure" in content:
            failure_table = self._table("failure", required=["cost"])
            cost = read_number("failure.cost", failure_table["cost"])
            arguments["failure"] = Failure(cost, failure_table.get("duration", 0))
        return arguments

    def _action(self, number: int, table: dict[str, Any]) -> NamedAction:
        """Return the action in one [[actions]] table. Its ``number`` stands in messages if it has no name."""
        place = f"action {table['name']!r}" if "name" in table else f"action {number}"
        self._check_keys("[[actions]]", table, place)
        _require_keys(table, ["name", "cost"], place)

        arguments = dict(table)
        if isinstance(table["cost"], list):
            arguments["cost"] = read_numbers(f"{place}: cost", table["cost"])
        else:
            arguments["cost"] = read_number(f"{place}: cost", table["cost"])
        if "effect" in table:
            arguments["effect"] = self._matrix_or_word(f"{place}: effect", table["effect"], ("new",))
        if "readings" in table:
            arguments["readings"] = self._matrix_or_word(f"{place}: readings", table["readings"], ("exact", "none"))
        return NamedAction(**arguments)

    def _matrix_or_word(self, place: str, source: object, words: Sequence[str]) -> Floats | str:
        """Return ``source`` itself if it is one of the ``words`` that may stand for a matrix, and else the matrix."""
        if isinstance(source, str):
            if source in words:
                return source
            # A text with no extension that names no file is most likely one of the words, misspelt.
            file = self._path.parent / source.replace("\0", "")
            if "." not in source and not file.is_file():
                raise InputError(f"{place}: {source!r} is no matrix, and no file. {suggestion(source, words)}")
        return self._matrix(place, source)

    def _matrix(self, place: str, source: object) -> Floats:
        """Return a matrix of distributions in the order of the file's level names, and note its row labels."""
        matrix = read_matrix(place, source, self._path.parent)
        matrix = matrix.in_order(self._content.get("level_names"))
        self._row_labels[place] = matrix.labels
        return matrix.values

    def _table(self, name: str, required: Sequence[str] = ()) -> dict[str, Any]:
        """Return the TOML table ``[name]``, which must have the ``required`` keys and no unknown one."""
        table = self._content.get(name)
        if not isinstance(table, dict):
            raise InputError(f"the table [{name}] is missing.")
        self._check_keys(f"[{name}]", table)
        _require_keys(table, required, f"[{name}]")
        return table

    def _check_keys(self, heading: str, table: dict[str, Any], place: str = "") -> None:
        """Refuse the first key that is not allowed under ``heading``. The message names ``place``, or the heading."""
        for key in table:
            if key not in self._allowed_keys[heading]:
                where = "" if heading == _TOP else f" in {place or heading}"
                raise InputError(f"unknown key {key!r}{where}. {self._hint_for_key(key, heading)}")

    def _hint_for_key(self, key: str, heading: str) -> str:
        """Say where a key belongs that is not allowed under ``heading``, or else which key may have been meant."""
        if key in self._allowed_keys[_TOP]:
            return "It belongs above the first [table]."
        for other_heading, keys in self._allowed_keys.items():
            if key in keys:
                return f"It belongs in {other_heading}."
        return suggestion(key, self._allowed_keys[heading])

    def _check_row_labels(self, level_names: tuple[str, ...] | None) -> None:
        """Refuse any matrix whose rows are labelled with the level names in another order."""
        if not level_names:
            return
        for place, labels in self._row_labels.items():
            if labels:
                check_same_order(f"the rows of {place}", labels[: len(level_names)], "the levels", level_names)


def _require_keys(table: dict[str, Any], keys: Sequence[str], place: str = "") -> None:
    """Refuse a table that lacks one of these keys."""
    for key in keys:
        if key not in table:
            where = f" from {place}" if place else ""
            raise InputError(f"the key {key!r} is missing{where}.")


def _as_level_names(labels: tuple[str, ...] | None) -> tuple[str, ...] | None:
    """Return a matrix's row labels as level names, or None if they repeat or only count 1, 2, 3 and so on."""
    if labels is None or len(set(labels)) < len(labels):
        return None
    only_count = all(label == str(number) for number, label in enumerate(labels, 1))
    return None if only_count else labels
