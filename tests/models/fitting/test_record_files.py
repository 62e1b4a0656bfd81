"""Files as people keep them give what the clean file gives, or a message that names the cause."""

import datetime
import shlex
from itertools import pairwise

import numpy as np
import pytest
from cases import shared
from made_up_records import Truth, written
from openpyxl import Workbook

ROWS = [(asset, time, level) for asset, time, level, _ in Truth(gaps=(1, 1)).rows(40)]
"""The clean records: 40 assets, visited at the times 0, 1, 2 and so on, at levels from 1 to the failed level 4."""
HEADER = "asset,time,level"


@pytest.fixture
def fit(cli, tmp_path):
    """A function that runs the `fit` command on a list of rows or on a file. The period is 1 unless it is given."""

    def run(records, options="", header=HEADER):
        path = written(tmp_path / "r.csv", records, header) if isinstance(records, list) else records
        arguments = shlex.split(options)
        if "--period" not in options:
            arguments += ["--period", 1]
        return cli("fit", path, "--json", *arguments)

    return run


def rates(result):
    return [rate["rate"] for rate in result.json["rates"]]


def assert_clean(fit, result, *warning_words):
    """Assert that a fit has the rates of the clean records, and warns with these words or else not at all."""
    assert rates(result) == pytest.approx(rates(fit(ROWS)), rel=0.005)

    warnings = " ".join(result.json["warnings"])
    for word in warning_words:
        assert word in warnings
    if not warning_words:
        assert not warnings


def quarter(time, form):
    """Return a day in the quarter that is ``time`` quarters after the start of 2000, in a `strftime` form."""
    years, quarters = divmod(int(time), 4)
    return datetime.date(2000 + years, 1 + 3 * quarters, 17).strftime(form)


@pytest.mark.parametrize(
    ("spell", "options"),
    [
        (lambda time: quarter(time, "%Y%m"), "--period 1quarter"),
        (lambda time: quarter(time, "%Y%m%d.0"), "--period 1quarter"),
        (lambda time: quarter(time, "%m/%Y"), "--period 1quarter"),
        (lambda time: f"{quarter(time, '%Y')}Q{int(time) % 4 + 1}", "--period 1quarter"),
        (lambda time: f"q{int(time) % 4 + 1} {quarter(time, '%Y')}", "--period 1quarter"),
        (lambda time: f"{1995 + time:.0f}/{(96 + time) % 100:02.0f}", ""),
        (lambda time: f"{2000 + time:.0f}-{1 + time:02.0f}", "--period 1year"),
        (lambda time: f"FY {2000 + time:.0f}-{2001 + time:.0f}", ""),
        (lambda time: f"FY{10 + time:.0f}", ""),
        (lambda time: 40000 + 7 * time, "--dates serial --period 1week"),
        (lambda time: f"{100 + 100 * time:.0f}", "--period 100"),
        (lambda time: f"{2001 + time:.0f}", ""),
    ],
)
def test_compact_dates_and_fiscal_years_are_read(fit, spell, options):
    assert_clean(fit, fit([(asset, spell(time), level) for asset, time, level in ROWS], options))


@pytest.mark.parametrize("form", ["mmyy", "ddmmyyyy", "mmddyyyy", "mmyyyy", "yymmdd"])
def test_numbers_that_may_be_dates_are_refused_until_the_user_says(fit, form):
    pattern = form.replace("yyyy", "%Y").replace("yy", "%y").replace("mm", "%m").replace("dd", "%d")
    rows = [(asset, int(quarter(time + 45, pattern)), level) for asset, time, level in ROWS]
    fit(rows).refused(form.upper(), f"--dates {form}", "--dates numbers")
    assert_clean(fit, fit(rows, f"--dates {form} --period 1quarter"))


def test_one_bad_compact_date_is_refused_and_does_not_turn_the_rest_into_numbers(fit):
    rows = [(asset, quarter(time, "%Y%m%d"), level) for asset, time, level in ROWS]
    fit([*rows, ("a0", 20011340, 1)], "--period 1y").refused(f"line {len(rows) + 2}", "yyyymmdd")


@pytest.mark.parametrize(("code", "high_is_good"), [(9, False), (0, True), (0, False), (-1, True)])
def test_a_code_for_no_reading_is_suspected_and_can_be_named(fit, code, high_is_good):
    def rows_with(no_reading):
        """Return the records with ``no_reading`` in place of every eleventh level."""
        rows = []
        for index, (asset, time, level) in enumerate(ROWS):
            reading = 5 - level if high_is_good else level
            rows.append((asset, time, no_reading if index % 11 == 3 else reading))
        return rows

    scale = "--high-is-good" if high_is_good else ""
    assert f"--missing {code}" in fit(rows_with(code), scale).json["warnings"][0]
    assert rates(fit(rows_with(code), f"{scale} --missing={code}")) == rates(fit(rows_with(""), scale))


def test_a_real_level_0_or_9_is_not_suspected(fit):
    assert_clean(fit, fit([(asset, time, level - 1) for asset, time, level in ROWS]))
    assert_clean(fit, fit([(asset, time, 10 - level) for asset, time, level in ROWS], "--high-is-good"))


def with_second_lives(rows):
    """Return the rows with each odd asset as the second life of the even one before it, if that one failed."""
    failed_assets = {asset for asset, _, level, _ in rows if level == 4}
    joined_rows = []
    for asset, time, level, repairs in rows:
        number = int(asset.removeprefix("a"))
        previous_asset = f"a{number - 1}"
        if number % 2 == 1 and previous_asset in failed_assets:
            joined_rows.append((previous_asset, time + 20, level, repairs))
        else:
            joined_rows.append((asset, time, level, repairs))
    return joined_rows


def with_repair_flags(rows):
    """Return the rows with 1 where the repair count is above that of the row before, and 0 elsewhere."""
    flagged_rows = []
    previous_repairs = 0
    for asset, time, level, repairs in rows:
        flagged_rows.append((asset, time, level, 1 if repairs > previous_repairs else 0))
        previous_repairs = repairs
    return flagged_rows


def test_a_flag_for_repairs_gives_what_their_count_gives(fit):
    header = f"{HEADER},work"
    # Each two lives share one asset, so the count starts again after a failure.
    counted = with_second_lives(Truth(repair_chance=0.5, speed_up=0.3, gaps=(1, 1)).rows(60))
    expected = fit(counted, "--repairs work", header).json["speed_up"]["value"]

    flagged = with_repair_flags(counted)
    fit(flagged, "--repairs work", header).refused("flags repairs", "--repaired")

    untidy = reversed(flagged + flagged[:30])
    in_words = [(asset, time, level, "Yes" if flag else "") for asset, time, level, flag in untidy]
    for rows in (flagged, in_words):
        assert fit(rows, "--repaired work", header).json["speed_up"]["value"] == pytest.approx(expected)


def test_ids_that_lost_their_zeros_are_joined_unless_they_clash(fit):
    numbered = [(asset.removeprefix("a"), time, level) for asset, time, level in ROWS]
    padded_early = [(number.zfill(5) if time < 3 else number, time, level) for number, time, level in numbered]
    assert_clean(fit, fit(padded_early), "zeros")

    # Asset 1 is renamed "2", and is visited at the same times as "00002".
    twins = [("2" if number == "1" else number.zfill(5), time, level) for number, time, level in numbered]
    assert_clean(fit, fit(twins), "different assets")


def test_ids_are_filled_down_and_totals_left_out(fit):
    rows = [(asset if time == 0 else "", time, level) for asset, time, level in ROWS]
    rows += [("Average", 4.2, 2.1), ("", "Total:", 700)]
    assert_clean(fit, fit(rows), "filled down", "totals or averages")


def test_a_column_for_each_year_is_read_as_a_score(fit):
    score_of_level = {1: 80, 2: 79.9, 3: 40, 4: 12.5}
    scores = {(asset, time): score_of_level[level] for asset, time, level in ROWS}
    times = range(9, -1, -1)
    header = "asset,road," + ",".join(f"PCI_{2000 + time}" for time in times)
    rows = []
    for number in range(40):
        asset = f"a{number}"
        asset_scores = [scores.get((asset, time), 0) for time in times]
        rows.append((asset, "E4", *asset_scores))

    fit(rows, "", header).refused("--cuts")
    for scale in ("--cuts 80,60,40", "--cuts 40,60,80 --high-is-good"):
        result = fit(rows, f"{scale} --missing 0", header)
        assert result.json["level_names"] == ["80 or more", "60 to 80", "40 to 60", "below 40"]
        assert_clean(fit, result, "read as the times")

    # With a second series of dated columns, the user must choose.
    header += ",IRI_2000,IRI_2001"
    rows = [(*row, 1, 2) for row in rows]
    fit(rows, "--cuts 80,60,40", header).refused("'pci', 'iri'", "--level")
    assert_clean(fit, fit(rows, "--cuts 80,60,40 --missing 0 --level PCI", header), "read as the times")
    fit(ROWS, "--cuts 1,3,2").refused("rise or fall")


def test_a_row_for_each_move_is_named_and_read(fit):
    header = "asset,start date,end date,from,to"
    rows = []
    for (asset, time, level), (next_asset, next_time, next_level) in pairwise(ROWS):
        if asset == next_asset:
            rows.append((asset, time, next_time, level, next_level))

    ends = "--time 'end date' --level to"
    fit(rows, "", header).refused("a row for each move", "--from-level")
    assert "a row for each move" in fit(rows, ends, header).json["warnings"][0]
    assert_clean(fit, fit(rows, f"{ends} --from-time 'start date' --from-level from", header))


def test_a_file_with_no_header_goes_by_numbers(fit):
    rows = [(int(asset.removeprefix("a")), int(time), level) for asset, time, level in ROWS]
    fit(rows, "", "Inspections").refused("--no-header")
    assert_clean(fit, fit(rows, "--no-header", "Inspections"))
    assert_clean(fit, fit([row[::-1] for row in rows], "--no-header --asset 3 --level 1", ""))
    assert fit([(1, 1, 1), (1, 2, 3), (1, 3, 3)], "--no-header", "").json["rows"] == 3


def test_another_encoding_is_suggested_and_read(fit, tmp_path):
    names = ["良好", "一般", "较差", "失效"]
    lines = [f"{asset},{time},{names[level - 1]}" for asset, time, level in ROWS]
    path = tmp_path / "gbk.csv"
    path.write_bytes("\n".join([HEADER, *lines]).encode("gbk"))

    fit(path, f"--levels {','.join(names)}").refused("--encoding")
    fit(path, "--encoding klingon").refused("--encoding 'klingon' is not known")
    fit(path, "--encoding utf-8").refused("line 2: this is not text in utf-8")
    assert_clean(fit, fit(path, f"--levels {','.join(names)} --encoding gbk"))


def spreadsheet_day(weeks):
    """Return the day some weeks after 6 July 2009: as a date for every third week, and else as its day number."""
    if weeks % 3 == 0:
        return datetime.date(2009, 7, 6) + datetime.timedelta(days=7 * weeks)
    return 40000 + 7 * weeks


def test_sheets_are_read_together_with_dates_that_lost_their_format(fit, tmp_path):
    book = Workbook()
    early = book.create_sheet("Early")
    early.append(["asset", "time", "level"])
    late = book.create_sheet("Late")
    late.append(["level", "time", "asset"])
    for asset, time, level in ROWS:
        if time < 3:
            early.append([asset, spreadsheet_day(time), level])
        else:
            late.append([level, spreadsheet_day(time), asset])
    path = tmp_path / "r.xlsx"
    book.save(path)

    assert_clean(fit, fit(path, "--period 1week"), "Early, Late")
    early_times = [time for _, time, _ in ROWS if time < 3]
    assert fit(path, "--period 1week --sheet Early").json["rows"] == len(early_times)

    late.append(["x", 40000, "a0"])
    book.save(path)
    fit(path, "--period 1week").refused("sheet 'Late', line")


@pytest.mark.parametrize(
    "line",
    [
        *(f"{name}.csv" for name in ("clean", "fiscal-years", "padded-ids", "id-on-first-row", "average-row")),
        *(f"{name}.csv --period 1quarter" for name in ("clean-dates", "year-month", "quarters")),
        "serial-dates.xlsx --period 1year",
        "several-sheets.xlsx",
        "years-as-columns.csv --cuts 80,60,40 --missing 0",
        "gbk.csv --levels 良好,一般,较差,失效 --encoding gbk",
    ],
)
def test_the_collected_files_give_the_clean_rates(fit, line):
    name, _, options = line.partition(" ")
    np.testing.assert_allclose(rates(fit(shared(f"inputs/{name}"), options)), [0.374, 0.254, 0.268], atol=1e-3)
