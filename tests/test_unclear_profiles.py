"""A profile is read as it is meant, or refused with an option or a remedy that settles it."""

import io
import logging
import math
import re
import zipfile
from datetime import datetime, time

import numpy as np
import openpyxl
import pytest

import inverter_gym
from support import make

pytestmark = pytest.mark.filterwarnings("ignore:.*read as ohms")

RMS = 380 / math.sqrt(2)
STEPS = [[0, 100, 100, 100], [0.02, 150, 150, 150], [0.05, 50, 50, 50]]
HEADER = ["time (ms)", "R (ohm)"]
ROWS = [HEADER, [0, 100], [20, 150], [50, 50]]


@pytest.fixture
def read(tmp_path):
    """Rows of a time and three resistances, from text or a workbook."""

    def run(content, **options):
        path = tmp_path / ("load.csv" if isinstance(content, str) else "load.xlsx")
        path.write_bytes(content.encode() if isinstance(content, str) else saved(content))
        load = make(load={"kind": "csv", "path": str(path), **options}).unwrapped.settings.load
        return np.column_stack([load.times, load.ohms])

    return run


def book(rows, formats=None, merged=()):
    workbook = openpyxl.Workbook()
    for row in rows:
        workbook.active.append(row)
    for cells, code in (formats or {}).items():
        for (cell,) in workbook.active[cells]:
            cell.number_format = code
    for cells in merged:
        workbook.active.merge_cells(cells)
    return workbook


def saved(workbook, *edits):
    """`edits` are patterns and their replacements in the XML, to give what other programs write."""
    if isinstance(workbook, bytes):
        return workbook
    plain, edited = io.BytesIO(), io.BytesIO()
    workbook.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            text = source.read(name).decode()
            for pattern, replacement in edits:
                text = re.sub(pattern, replacement, text)
            target.writestr(name, text)
    return edited.getvalue()


def same(table, expected):
    np.testing.assert_allclose(table, expected, rtol=1e-9)


def timed(name, *times):
    return f"{name},R (ohm)\n" + "".join(
        f"{at},{ohms}\n" for at, ohms in zip(times, (100, 150, 50), strict=True)
    )


STAMPS = [f"2026-03-05 10:00:00.0{part}" for part in ("00", "20", "50")]


@pytest.mark.parametrize(
    "content",
    [
        timed("Interval start (ms)", 0, 20, 50),
        timed("interval_begin_ms", 0, 20, 50),
        *(timed(name, *STAMPS) for name in ("Interval Start", "dt", "interval", "duration")),
        *(timed(f"{name} (ms)", 20, 30, 50) for name in ("dt", "interval", "hold time", "start-up duration")),
        timed("dt", 0.02, 0.03, 0.01),
        timed("duration", "00:00:00.020", "00:00:00.030", "00:00:01"),
        timed("time step (ms)", 0, 20, 50),
        "time (ms),R (ohm),note\nms,-\n0,100,start\n20,150,step\n50,50,end\n",
        "time,R,note\nms,kΩ\n0,0.1,start\n20,0.15,step\n50,0.05,end\n",
        "ms,kΩ\ntime,R\n0,0.1\n20,0.15\n50,0.05\n",
        "time,unit,R (kΩ),unit\n0,s,0.1,kΩ\n0.02,s,0.15,kΩ\n0.05,s,0.05,kΩ\n",
        *(
            f"{title}\ntime,R\n0,100\n0.02,150\n0.05,50\n"
            for title in ("The first ten minutes", "Operating hours log", "10-ms steps on a 5-kOhm bank")
        ),
        *(timed(name, 0.02, 0.03, 0.05) for name in ("dt", "interval", "hold time until next")),
        timed("dt", "20 ms", "30 ms", "50 ms"),
        "time (ms),R,Short,fault\n0,100,no,\n20,150,no,short\n50,50,no,\n",
        "Range 2 kΩ\nMs Smith, 5 minutes\nStep,20,ms\ntime,R\n0,100\n0.02,150\n0.05,50\n",
    ],
)
def test_plain_files_give_the_same_steps(content, read):
    same(read(content), STEPS)


@pytest.mark.parametrize(
    ("content", "means"),
    [
        *(
            (timed(f"{name} (ms)", 0, 20, 50), "start")
            for name in ("interval", "dt", "duration", "hold start")
        ),
        (timed("dt", "10:00:00.000", "10:00:00.020", "10:00:00.050"), "start"),
        (timed("Interval end", *STAMPS), "start"),
        (timed("time since previous (ms)", 0, 20, 50), "start"),
        (timed("time until next (ms)", 20, 30, 50), "duration"),
        *(
            (timed(f"{name} (ms)", 20, 30, 30), "duration")
            for name in ("Δt", "delta t", "time step", "length")
        ),
        (timed("time (ms)", 20, 30, 10), "duration"),
        (timed("total duration (ms)", 20, 30, 50), "duration"),
    ],
)
def test_times_or_durations_are_not_guessed(content, means, read):
    with pytest.raises(ValueError, match=f"load.time_means to .*'{means}'"):
        read(content)
    same(read(content, time_means=means), STEPS)


@pytest.mark.parametrize("name", ["X (ohm)", "X_L (Ω)", "Reactance (ohm)", "ΔR (ohm)", "dR (ohm)", "R delta"])
def test_other_things_in_ohms_are_not_taken_for_the_load(name, read):
    content = f"time,{name}\n0,100\n0.02,150\n0.05,50\n"
    with pytest.raises(ValueError, match="reactance, a change or a delta.*load.quantity to 'ohms'"):
        read(content)
    same(read(content, quantity="ohms"), STEPS)


def test_phase_x_is_no_reactance_and_an_exchanger_no_change(read):
    same(read("time,exchanger (ohm)\n0,10\n"), [[0, 10, 10, 10]])
    same(read("time,X (ohm),Y (ohm),Z (ohm)\n0,10,20,30\n"), [[0, 10, 20, 30]])


def test_a_spreadsheets_dates_are_not_taken_for_seconds(read):
    content = timed("time", *(46086.5 + at / 86400 for at in (0, 2, 5)))
    with pytest.raises(ValueError, match="load.time_unit to 's', or to 'd'"):
        read(content, start="first")
    with pytest.warns(UserWarning, match="none of its steps"):
        same(read(content, start="first", time_unit="d")[:, 0], [0, 2, 5])
    same(read(timed("time", 46086, 46086.02, 46086.05), start="first"), STEPS)


@pytest.mark.parametrize("times", [(1, 2, 3), (1709294400, 1709294401, 1709294402)])
@pytest.mark.filterwarnings("ignore:.*none of its steps")
def test_rising_intervals_without_a_unit_may_be_numbers_or_dates(times, read):
    with pytest.raises(ValueError, match="load.time_means"):
        read(timed("dt", *times))
    same(read(timed("dt", *times), time_means="start", start="first")[:, 0], [0, 1, 2])


def test_a_long_rise_is_no_list_of_intervals(read):
    content = "interval (ms),R\n" + "".join(f"{10 * row},{row}\n" for row in range(1, 7))
    with pytest.raises(ValueError, match="load.time_means"):
        read(content)
    same(read(content, time_means="start")[1:, 0], np.arange(1, 7) / 100)


@pytest.mark.parametrize(
    "names",
    [
        "P_R (W),P_S (W),P_T (W)",
        "R,S,T",
        "Phase R,Phase S,Phase T",
        "P_R,P_S,P_T",
        "PL1,PL2,PL3",
        "watts1,watts2,watts3",
        "PhA (W),PhB (W),PhC (W)",
        "red,yellow,blue",
        "P_x,P_y,P_z",
        "P_I,P_II,P_III",
        "heater A (W),pump B (W),fan C (W)",
        "Total L1 (W),Total L2 (W),Total L3 (W)",
    ],
)
def test_phases_go_by_their_marks(names, read):
    a, b, c = names.split(",")
    table = read(f"time (ms),{c},{a},{b}\n0,300,100,200\n", quantity="watts")
    same(table[0, 1:], RMS**2 / np.array([100, 200, 300]))


@pytest.mark.parametrize("header", ["", "t,R,R,R\n", "Var1,Var2,Var3,Var4\n", "t,Var1,Var2,Var3\n"])
def test_three_columns_without_names_of_their_own_are_in_order(header, read):
    assert read(f"{header}0,10,20,30\n").tolist() == [[0, 10, 20, 30]]


@pytest.mark.parametrize(
    ("names", "quantity"),
    [
        ("P (W),PF,THD", "watts"),
        ("P (W),Mains (V),Load (A)", "watts"),
        ("P min (W),P avg (W),P max (W)", "watts"),
        ("R min (ohm),R avg (ohm),R max (ohm)", None),
        ("R set,R measured,R error", None),
        ("R_AB,R_BC,R_CA", None),
        ("R run 1,R run 2,R run 3", None),
    ],
)
def test_three_columns_are_not_phases_by_their_number(names, quantity, read):
    content = f"time (ms),{names}\n0,90,100,110\n"
    with pytest.raises(ValueError, match="load.columns"):
        read(content, quantity=quantity)
    chosen = read(content, quantity=quantity, columns=names.split(",")[0])
    same(chosen[0, 1:], [RMS**2 / 90 if quantity else 90] * 3)


@pytest.mark.parametrize(
    ("content", "wrong", "right", "ohms"),
    [
        *(
            (f"t,{name}\n0,10\n", "amperes", "peak-amperes", 38)
            for name in ("I_peak (A)", "Ipk", "I (Apk)", "I (A peak)", "current amplitude", "Î (A)")
        ),
        ("t,I\n0,10 Apk\n", "amperes", "peak-amperes", 38),
        ("# peak current in mA\nt,I\n0,10000\n", "amperes", "peak-amperes", 38),
        ("t,I_rms (A)\n0,10\n", "peak-amperes", "amperes", RMS / 10),
        *(
            (f"t,{name}\n0,3\n", "watts", "total-watts", RMS**2 / 1000)
            for name in (
                "Total power (kW)",
                "Ptot (kW)",
                "P_sum_kW",
                "3-phase power (kW)",
                "Gesamtleistung [kW]",
            )
        ),
        ("t,P per phase (W)\n0,1000\n", "total-watts", "watts", RMS**2 / 1000),
        ("t,P1,P2,P3\n0,1000,1000,1000\n", "total-watts", "watts", RMS**2 / 1000),
        ("t,Summer load (W)\n0,1000\n", None, "watts", RMS**2 / 1000),
        ("t,Off-peak current (A)\n0,10\n", None, "amperes", RMS / 10),
        ("t,P_total_W\n0,3000\n", "watts", "total-watts", RMS**2 / 1000),
        ("t,I_R\n0,10\n", None, "amperes", RMS / 10),
    ],
)
def test_peaks_and_totals(content, wrong, right, ohms, read):
    with pytest.raises(ValueError, match=f"load.quantity to '{right}'"):
        read(content, quantity=wrong)
    same(read(content, quantity=right)[0, 1:], [ohms] * 3)


@pytest.mark.parametrize(
    ("content", "options", "remedy", "settling", "expected"),
    [
        ("sample,R\n0,100\n20,150\n", {}, "load.time_unit", {"time_unit": "ms"}, 150),
        ("R,x\n100,0\n150,0.02\n", {}, "load.time_column", {"time_column": "x"}, 150),
        ("R (ohm),x\n100,0\n150,0.02\n", {}, "load.time_column", {"time_column": "x"}, 150),
        (
            "t,clock (s),R\n0,7,100\n0.02,8,150\n",
            {"columns": "R"},
            "load.time_column",
            {"time_column": "t"},
            150,
        ),
        ("Time unit minutes\nt,R\n0,100\n0.02,150\n", {}, "load.time_unit", {"time_unit": "s"}, 150),
        ("Times are ms\nt,R\n0,100\n20,150\n", {}, "load.time_unit", {"time_unit": "ms"}, 150),
        (
            "t (ms),R\n0,100\n20,150\n",
            {"time_unit": "s"},
            "leave load.time_unit out",
            {"time_unit": None},
            150,
        ),
        (
            timed("t", *STAMPS),
            {"time_means": "duration"},
            "leave load.time_means out",
            {"time_means": None},
            150,
        ),
        ("t;R\n0;1.500\n0,02;2.500\n", {"decimal": "."}, "load.decimal", {"decimal": ","}, 2500),
        ("t,R\n0,100\n0.02,150\n", {"encoding": "ebcdic-9"}, "load.encoding", {"encoding": "cp1252"}, 150),
        ("t,R (Ω)\n0,100\n0.02,150\n", {"encoding": "ascii"}, "load.encoding", {"encoding": "utf-8"}, 150),
        ("t,R\n0,100\n0.02,150\n", {"columns": "Q"}, r"load.columns .*'R'", {"columns": "R"}, 150),
    ],
)
def test_the_named_option_settles_it(content, options, remedy, settling, expected, read):
    with pytest.raises(ValueError, match=remedy):
        read(content, **options)
    same(read(content, **options | settling)[1, :2], [0.02, expected])


@pytest.mark.parametrize(
    ("content", "remedy", "mended", "quantity"),
    [
        ("t (ms),R (x1000 ohm)\n20,1.5\n", "such as ms or kohm", ("x1000 ", "k"), None),
        ("t (10 ms),R\n2,1500\n", "such as ms or kohm", ("10 ms),R\n2", "ms),R\n20"), None),
        ("t (ms),R (ohm/km)\n20,1500\n", "such as ms or kohm", ("/km", ""), None),
        ("t,R (ohm)\nms,kΩ\n20,1.5\n", "leave one in its name", (" (ohm)", ""), None),
        ("t (s),R\nms,kΩ\n20,1.5\n", "leave one in its name", (" (s)", ""), None),
        ("All values kΩ\nt (ms),R\n20,1.5\n", "unit in the header", (",R", ",R (kΩ)"), None),
        ("kΩ,\nt (ms),R\n20,1.5\n", "unit in the header", (",R", ",R (kΩ)"), None),
        (",kΩ,,\nt (ms),R1,R2,R3\n20,1.5,1.5,1.5\n", "give each its unit", (",,", ",kΩ,kΩ"), None),
        ("t (ms),R1,R2,R3\n20,1.5 kΩ,1.5 kΩ,1.5\n", "give each its unit", ("5\n", "5 kΩ\n"), None),
        ("t,phase,R\n0.02,A,1500\n0.02,B,1\n", "its own column", ("0.02,B,1\n", ""), None),
        ("t,R\n0.02,\n0.02,1500\n", "delete the row", ("0.02,\n", ""), None),
        ("t,R\n0.02,1500\nend,0\n", "delete the row", ("end,0\n", ""), None),
        ("t,R\n0,1\n0.02,1500,7\n", "delete or name the rest", (",7", ""), None),
        ("t,R\nfirst run\n0.02,1500\n", "delete it", ("first run\n", ""), None),
        (
            "t,R\n0,1\n0.02,1.5 kiloes\n",
            "such as ms, ohm or kohm",
            ("1\n0.02,1.5 kiloes", "1 ohm\n0.02,1.5 kohm"),
            None,
        ),
        ("t,R\n23:59:59.99,1\n1900-01-01 00:00:00.01,1500\n", "its date", ("23:", "1899-12-31 23:"), None),
        (f"t,I_pp (A)\n0.02,{RMS / 1500}\n", "give the RMS", ("pp", "rms"), "amperes"),
        (f"t,I total (A)\n0.02,{RMS / 1500}\n", "rename the column", (" total", ""), "amperes"),
        (f"t,P (W)\n0,inf\n0.02,{RMS**2 / 1500}\n", "write 0 or 'open'", ("inf", "open"), "watts"),
    ],
)
def test_the_named_remedy_settles_it(content, remedy, mended, quantity, read):
    with pytest.raises(ValueError, match=remedy):
        read(content, quantity=quantity)
    same(read(content.replace(*mended), quantity=quantity)[-1], [0.02, 1500, 1500, 1500])


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        ("time,unit,R,unit\n0,ms,0.1,kΩ\n20,ms,150,Ω\n0.05,s,0.05,kΩ\n", "kΩ"),
        ("time (ms),name,unit,value\n0,bank,kΩ,0.1\n20,bank,kΩ,0.15\n50,bank,Ω,50\n", "kΩ"),
        ("time,unit,R\n0,ms,100\n20,ms,150\n", "ms"),
        ("time,value,unit\n0,100,W\n", "W"),
        ("time,R,unit\n" + "0,100,Ω\n" * 600 + "0.02,0.15,kΩ\n", "kΩ"),
    ],
    ids=range(5),
)
def test_a_column_of_units_may_only_repeat_the_header(content, unit, read):
    with pytest.raises(ValueError, match=f"column of units says '{unit}'; delete .* unit in the header"):
        read(content)


def test_the_units_of_an_unused_column_do_not_matter(read):
    assert read("t,U,unit,R,unit\n0,0.4,kV,33,Ω\n", columns="R")[0, 1] == 33


def test_a_short_is_as_in_the_settings(read):
    assert read("t,R_A,R_B,R_C\n0,Short,open,5\n0.02,1,2,SHORT\n").tolist() == [
        [0, 0, math.inf, 5],
        [0.02, 1, 2, 0],
    ]
    assert read("0,short\n0.02,5\n")[:, 1].tolist() == [0, 5]
    with pytest.raises(ValueError, match="line 3: .*positive.*'short'"):
        read("t,R\n0,short\n0.02,0\n")
    with pytest.raises(ValueError, match="behind a bridge"):
        read("t,R\n0,short\n", rectifier={"capacitance": 1e-4})


def test_a_short_is_evaluated_as_in_the_settings(tmp_path):
    def score(load):
        config = {"load": load, "max_episode_steps": 100}
        return inverter_gym.evaluate("Nominal-v0", "random", episodes=1, config=config)["random"]["mae"]

    (tmp_path / "load.csv").write_text("t (ms),R\n0,100\n3,short\n")
    steps = {"kind": "steps", "times": [0, 0.003], "ohms": [100, "short"]}
    assert score({"kind": "csv", "path": str(tmp_path / "load.csv")}) == score(steps)


@pytest.mark.parametrize(
    ("code", "stored"),
    [
        *(
            (code, (1.5, 0.25))
            for code in (r"0.0\ \k\Ω", '0.0" kΩ"_)', '"kΩ "0.0', "0.0 [$kΩ-407]", '0.0" k""Ω"')
        ),
        ('General" kohm";[Red]-0.0" kohm";"-";@', (1.5, 0.25)),
        ('0.0," kΩ"', (1500, 250)),
        ('0.0,"k"', (1500, 250)),
        ('0.0000,," MΩ"', (1500, 250)),
        ('[>=1000]0.0," kΩ";0" Ω"', (1500, 250)),
        *((code, (1500, 250)) for code in ("#,##0.00", "0.00E+00", '"R = "0', "@", "# ?/?")),
        (r'_(* #,##0.00_);_(* \(#,##0.00\);_(* "-"??_);_(@_)', (1500, 250)),
    ],
)
def test_number_formats_are_read_as_they_show(code, stored, read):
    rows = [["time", "R"], [0, stored[0]], [20, stored[1]]]
    same(read(book(rows, {"B2:B3": code, "A2:A3": r"0\ \m\s"}))[:, :2], [[0, 1500], [0.02, 250]])


@pytest.mark.parametrize("code", ["0.0,", '[<1000]0" Ω";0.0" kΩ"'])
def test_a_format_that_scales_needs_one_unit(code, read):
    rows = [["t", "R (kΩ)"], [0, 1500]]
    with pytest.raises(ValueError, match="cell B2 has no single unit.*give it one unit"):
        read(book(rows, {"B2:B2": code}))
    for mended in ('0.0," kΩ"', '[>=1000]0.0," kΩ";0'):
        assert read(book(rows, {"B2:B2": mended}))[0, 1] == 1500


@pytest.mark.parametrize(
    ("header", "merged"),
    [
        ([[None, "kΩ"], ["time (ms)", "R_A", "R_B", "R_C"]], ["B1:D1"]),
        ([["time (ms)", "R_A", "R_B", "R_C"], [None, "kΩ"]], ["B2:D2"]),
        ([["time (ms)", "Resistance (kΩ)"], [None, "A", "B", "C"]], ["A1:A2", "B1:D1"]),
        ([["time (ms)", "Resistance (kΩ)"], [None, "L1", "L2", "L3"]], ["A1:A2", "B1:D1"]),
        ([["Loads in kΩ"], ["time (ms)", "R_A", "R_B", "R_C"]], ["A1:D1"]),
    ],
)
def test_a_merged_heading_covers_its_columns(header, merged, read):
    same(read(book([*header, [20, 0.1, 0.2, 0.3]], merged=merged))[-1], [0.02, 100, 200, 300])


def computed(value):
    return "<v ?/>|<v></v>", f"<v>{value}</v>"


RECALCULATED = ' fullCalcOnLoad="1"', ""


@pytest.mark.parametrize("edits", [[], [RECALCULATED], [computed(0)]], ids=["none", "unflagged", "zero"])
@pytest.mark.parametrize(
    ("rows", "cell"),
    [
        ([*ROWS[:3], ["=A3+30", "=B3/3"]], "A4"),
        ([*ROWS[:3], [50, "=B3/3"]], "B4"),
        ([HEADER, ["=0", "=100"], *ROWS[2:]], "A2"),
        ([HEADER, [0, "=100"], [20, "=150"]], "B2"),
        ([["time (ms)", '="R ("&"kΩ)"'], *ROWS[1:]], "B1"),
        ([[0, 100, "=B1", "=B1"]], "C1"),
    ],
)
def test_a_formula_that_was_never_computed_is_named(rows, cell, edits, read):
    with pytest.raises(ValueError, match=f"cell {cell} holds a formula that was never computed"):
        read(saved(book(rows), *edits), time_unit="ms")


def test_computed_and_unused_formulas_are_read(read):
    same(read(saved(book([*ROWS[:3], [50, "=B3/3"]]), computed(50))), STEPS)
    same(read(saved(book([HEADER, ["=1-1", 100], *ROWS[2:]]), computed(0), RECALCULATED)), STEPS)
    same(read(book([["=TODAY()"], [*HEADER, "notes"], [0, 100, "=B3*2"], *ROWS[2:]])), STEPS)
    blank = '(<c r="[AB]5")', r'\1 t="str"'
    same(read(saved(book([*ROWS, ['=""', '=""']]), blank, RECALCULATED)), STEPS)


@pytest.mark.parametrize(
    "rows",
    [
        [[str(value) for value in row] for row in ROWS],
        [HEADER, ["0 ms", "100 Ω"]],
        [HEADER, ["=0", "=100"], ["=20", "=150"]],
        [["time (ms);R (ohm)"], ["0;100"]],
    ],
    ids=["text", "units", "formulas", "pasted"],
)
def test_a_second_sheet_of_values_in_any_form_needs_a_choice(rows, read):
    workbook = book(rows)
    old = workbook.create_sheet("Old")
    for row in ROWS:
        old.append(row)
    with pytest.raises(ValueError, match=r"set load.sheet to one of \['Sheet', 'Old'\]"):
        read(workbook)
    same(read(workbook, sheet="Old"), STEPS)


@pytest.mark.parametrize("rows", [[["Rated", "230 V", "50 Hz"]], [["Most", "=MAX(Sheet!B:B)"]] * 3])
def test_a_sheet_of_remarks_needs_no_choice(rows, read):
    workbook = book(ROWS)
    remarks = workbook.create_sheet("Remarks")
    for row in rows:
        remarks.append(row)
    same(read(workbook), STEPS)


def test_hidden_cells_are_read_with_a_warning(read):
    workbook = book([*ROWS[:3], [30, 999], ROWS[3]])
    workbook.active.row_dimensions[4].hidden = True
    with pytest.warns(UserWarning, match="hidden rows and columns are read too; delete"):
        assert read(workbook)[:, 1].tolist() == [100, 150, 999, 50]

    workbook = book([[*HEADER, "R old"], *([*row, 7] for row in ROWS[1:])])
    workbook.active.column_dimensions["C"].hidden = True
    with pytest.raises(ValueError, match="load.columns"):
        read(workbook)
    with pytest.warns(UserWarning, match="hidden rows and columns"):
        same(read(workbook, columns="R"), STEPS)


def test_nothing_past_a_workbooks_limits_is_dropped(read):
    workbook = book(ROWS)
    workbook.active["A200005"].number_format = workbook.active["ZZ2"].number_format = "0.0"
    same(read(workbook), STEPS)  # empty cells with a format do not count
    workbook.active["ZZ2"] = 70
    with pytest.raises(ValueError, match="limit of 256 columns.*load.columns"):
        read(workbook)
    same(read(workbook, columns="R"), STEPS)
    workbook.active["A200005"] = 60
    with pytest.raises(ValueError, match="row 200,005 lies past the limit"):
        read(workbook, columns="R")


def test_the_decimal_mark_is_for_a_workbooks_text_only(read):
    workbook = book([["t", "R"], [0, 1.234], [0.02, "1,500"]])
    with pytest.raises(ValueError, match="cell B3 .*load.decimal"):
        read(workbook)
    same(read(workbook, decimal=",")[:, :2], [[0, 1.234], [0.02, 1.5]])
    same(read(workbook, decimal=".")[:, :2], [[0, 1.234], [0.02, 1500]])


@pytest.mark.parametrize("first", [datetime(2026, 3, 5, 10), time(10)])
def test_a_workbooks_own_times(first, read):
    rows = [[first.replace(microsecond=1000 * at), ohms] for at, ohms in ROWS[1:]]
    same(read(book([["time", "R"], *rows])), STEPS)


@pytest.mark.parametrize(
    ("content", "options", "said"),
    [
        (
            book(ROWS),
            {},
            "load.xlsx, sheet 'Sheet': 'time (ms)' in ms, 'R (ohm)' in Ω; 3 rows from 0 to 0.05 s",
        ),
        (
            book([["t", "R"], [0, 2]], {"B2:B2": '0" kΩ"'}),
            {},
            "in kΩ; 1 rows from 0 to 0 s; units from the number formats",
        ),
        (timed("duration (ms)", 20, 30, 50), {}, "; durations summed"),
        (timed("time", *STAMPS), {}, "; times counted from the first row"),
        (
            timed("time (ms)", 0, 20, 50),
            {"start": 0.01},
            "; times moved so that the episode starts at 0.01 s",
        ),
        ("t,P (kW)\n0,1\n", {"quantity": "watts"}, "; watts of each phase converted to ohms at 268.7 V RMS"),
        (
            "t,P\n0,1\n",
            {"quantity": "total-watts"},
            "; watts of all three phases converted to ohms at 268.7 V RMS",
        ),
        (
            "t,I\n0,1\n",
            {"quantity": "peak-amperes"},
            "; peak amperes of each phase converted to ohms at 268.7 V RMS",
        ),
    ],
)
def test_the_report_names_the_sheet_and_each_conversion(content, options, said, read, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("inverter_gym"), "handlers", [caplog.handler])
    with caplog.at_level(logging.INFO, "inverter_gym"):
        read(content, **options)
    assert next(line for line in caplog.messages if line.startswith("Read ")).endswith(said)
