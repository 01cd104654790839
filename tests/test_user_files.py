"""Load profiles and settings files as people save them."""

import warnings

import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import inverter_gym
from support import make

PLAIN = "time,ohms\n0,100\n0.0205,1500.5\n"


def read(path, content, **options):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    load = make(load={"kind": "csv", "path": str(path), **options}).unwrapped.settings.load
    return np.column_stack([load.times, load.ohms])


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r"),
        "0,100\n0.0205,1500.5",
        "Prüfstand 3\r\n\r\nZeit [µs];Widerstand [Ohm]\r\n0;100\r\n;\r\n20.500;1.500,5\r\n".encode("cp1252"),
        "sep=;\nTIME (MS);R (KOHM)\n0;0,1\n20,5;1,5005\n",
        "Bench log, 2026\nRate,20000 Hz\n\nt\tR\nms\tkΩ\n0\t0.1\n\n20.5\t1.5005\n",
        '"R (MΩ)","time_ms"\n"0.0001","0"\n"0.0015005","20.5"\n',
        'time,ohms,\n0, 100,\n2.05E-2,"1,500.5",\n,,\n',
        "# time (ms)   R (ohm)\n  0     100\n 20.5  1500.5\n",
        "t (ms);R (kΩ)\n0;0,1\n20,5;1,5005\n".encode("cp1253"),
        "t (ms),R (kΩ)\n0,0.1\n20.5,1.5005\n".encode("cp932"),
        "time,ohms,Notes\n0,100,start\n0.0205,1500.5,\n",
        "0,0 100\n0,0205 1500,5\n",
        "t;R\n0;100\n0,0205;1\u202f500,5\n",
    ],
    ids=range(17),
)
def test_variants_read_alike(content, tmp_path):
    np.testing.assert_allclose(
        read(tmp_path / "load.csv", content), [[0, 100, 100, 100], [0.0205, *[1500.5] * 3]]
    )


@pytest.mark.parametrize(
    "content",
    [
        ",time,R\n0,0.0,100.0\n1,0.02,150.0\n2,0.05,1000.0\n",
        "duration (ms),R (ohm)\n20,100\n30,150\n50,1000\n",
        "# units: ms and kOhm\ntime,R\n0,0.1\n20,0.15\n50,1\n",
        "Sample interval (us),20\nHorizontal Units,ms\nVertical Units,Ohm\nTIME,CH1\n0,100\n20,150\n50,1000\n",
        "x-axis,1\nsecond,Ohm\n-2E-02,+7E+00\n-1E-02,+100E+00\n+2E-02,+150E+00\n5E-02,1E+03\n",
        '"Time / s","R load"\n0,100\n0.02,100\n0.02,150\n0.05,150\n0.05,1000\n',
        "time,Rload(1),Rload(2),Rload(3)\n0,100,100,100\n0.02,150,150,150\n0.05,1e3,1e3,1e3\n",
        "time,R_U,R_V,R_W\n0,100,100,100\n0.02,150,150,150\n0.05,1e3,1e3,1e3\n",
        "Time,Data\n0 sec,100 Ω\n20 ms,150 ohm\n0.05 sec,1 kΩ\n",
        "time\tV(out)/I(Rload)\n0.0e+000\t1.0e+002\n2.0e-002\t1.5e+002\n5.0e-002\t1.0e+003\n",
        "time R\n0 100\n20m 150\n50000u 1k\n",
        "notes,R,status,time (ms),\nstart up,100,ok,0,\n,150,,20,\n3 heaters,1000,ok,50,\n",
        "timestamp,R\n2026-03-01T23:59:59.99Z,100\n2026-03-02T00:00:00.01Z,150\n2026-03-02 01:00:00.04+01:00,1000\n",
        "Datum;Zeit;R\n01.03.2026;12:00:00,00;100\n01.03.2026;12:00:00,02;150\n01.03.2026;12:00:00,05;1000\n",
        "time,R\n0 days 00:00:00,100\n0 days 00:00:00.020000,150\n0 days 00:00:00.050000,1000\n",
    ],
    ids=range(15),
)
@pytest.mark.filterwarnings("error")
def test_what_people_really_have(content, tmp_path):
    expected = [[0, 100, 100, 100], [0.02, 150, 150, 150], [0.05, 1000, 1000, 1000]]
    np.testing.assert_allclose(read(tmp_path / "load.csv", content), expected, rtol=1e-9)


def test_a_loggers_columns_as_watts_or_amperes(tmp_path):
    log = "t,U (V),P (kW),I1 (mA),I2 (mA),I3 (mA)\n0,230,0.722,1000,2000,0\n"

    def ohms(**options):
        return read(tmp_path / "log.csv", log, **options)[0, 1:]

    rms = 380 / 2**0.5
    np.testing.assert_allclose(ohms(columns="P", quantity="watts"), 100)
    np.testing.assert_allclose(ohms(columns="P (kW)", quantity="total-watts"), 300)
    np.testing.assert_allclose(ohms(columns=["I2", "I1", "I3"], quantity="amperes"), [rms / 2, rms, np.inf])
    with pytest.raises(ValueError, match="holds watts, not amperes"):
        ohms(columns="P", quantity="amperes")
    with pytest.raises(ValueError, match="no single column is named 'Q'"):
        ohms(columns="Q")


@pytest.mark.parametrize("header", ["", "time,CH1\n", "t,load\n"])
def test_a_column_that_says_nothing_is_read_with_a_warning(header, tmp_path):
    with pytest.warns(UserWarning, match="read as ohms"):
        assert read(tmp_path / "load.csv", f"{header}0,33\n")[0, 1] == 33
    with warnings.catch_warnings(action="error"):
        read(tmp_path / "load.csv", f"{header}0,33\n", quantity="ohms")


def test_a_profile_outside_the_episode_warns_and_a_start_mends_it(tmp_path, cli):
    content = "timestamp,R (ohm)\n1709294400.00,150\n1709294400.03,50\n"
    with pytest.warns(UserWarning, match="1709294400.03 s.*episode of 0.1 s.*load.start"):
        read(tmp_path / "load.csv", content)
    assert read(tmp_path / "load.csv", content, start="first")[:, :2].tolist() == [[0, 150], [0.03, 50]]
    assert read(tmp_path / "load.csv", content, start=1709294400.01)[:, :2].tolist() == [[0, 150], [0.02, 50]]
    arguments = "evaluate --env LoadShift-v0 --policy rho --episodes 1 --quiet --load-csv load.csv"
    said = cli(*arguments.split()).stderr
    assert said.count("'timestamp' in s, 'R (ohm)' in Ω; 2 rows from") == said.count("none of its steps") == 1


def test_a_workbook(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    sheet = book.create_sheet("log")
    for row in (
        ["Bench 3"],
        [],
        ["time (ms)", "notes", "R (kΩ)"],
        [0, 'a, "b"\nc', 1.234],
        [20.5, None, "open"],
    ):
        sheet.append(row)

    def saved():
        book.save(tmp_path / "made.xlsx")
        return (tmp_path / "made.xlsx").read_bytes()

    np.testing.assert_allclose(read(tmp_path / "a.xlsx", saved())[:, :2], [[0, 1234], [0.0205, np.inf]])
    sheet["C4"].number_format = "0%"
    with pytest.raises(ValueError, match="row 4: .* percentages"):
        read(tmp_path / "a.xlsx", saved())
    book.copy_worksheet(sheet)
    with pytest.raises(ValueError, match="load.sheet"):
        read(tmp_path / "a.xlsx", saved())


def test_yaml_reads_as_toml_does(tmp_path):
    (tmp_path / "a.yaml").write_text(
        "dead_time: 1e-6\nmax_episode_steps: 1e4\ntrip: false\n"
        "load: {kind: constant, connected: {on: [0.01, 0.02], off: [0.01, 0.02]}}\n"
    )
    config = inverter_gym.read_config(tmp_path / "a.yaml")
    env = gymnasium.make("InverterGym/Realistic-v0", **config)
    assert (env.unwrapped.settings.dead_time, repr(env.spec.max_episode_steps)) == (1e-6, "10000")
    bomb = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
    for text, cause in {
        "delay: 0\ndelay: 1": "line 2: .* twice",
        "a: [1\nb": "line 2",
        "a: !!python/object/apply:os.getpid []": "constructor",
        bomb: "limit",
    }.items():
        (tmp_path / "a.yaml").write_text(text)
        with pytest.raises(ValueError, match=cause):
            inverter_gym.read_config(tmp_path / "a.yaml")


def test_data_sheet_units_get_a_warning():
    with pytest.warns(UserWarning, match="l1 = 9 H, circuit.c = 60 F: the units are H, F"):
        make(circuit={"l1": 9, "c": 60})


def test_phases_go_by_name_and_may_be_open(tmp_path):
    table = read(tmp_path / "load.csv", "t,R_C,R_A,R_B\n0.01,30,10,OPEN\n")
    assert table.tolist() == [[0, 100, 100, 100], [0.01, 10, np.inf, 30]]


@given(st.lists(st.floats(0.01, 1e6), min_size=2, max_size=9), st.sampled_from([",.", ";,", "\t,", "\t."]))
@pytest.mark.filterwarnings("ignore:.*read as ohms")
def test_numbers_round_trip(tmp_path_factory, ohms, marks):
    delimiter, decimal = marks
    rows = [
        f"{index / 100:.2f}{delimiter}{value!r}".replace(".", decimal) for index, value in enumerate(ohms)
    ]
    assert read(tmp_path_factory.mktemp("csv") / "load.csv", "\n".join(rows))[:, 1].tolist() == ohms


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("t;R\n0;1,500\n", "line 2: '1,500' may be a fraction or thousands"),
        ("t,R\n0,100\n0.1,abc\n", "line 3: 'abc' is not a number"),
        ("t,R\n0,abc\n0.1,100\n", "line 2"),
        ("t,R\n0,100\n\n0.1,\n", "line 4: a value is missing"),
        ("t,R\n0,100\n0.2,50\n0.1,50\n", "line 4: times must be sorted"),
        ("t,R\n0,-5\n", "line 2: resistance must be positive"),
        ("t,R\n0,100\n1,nan\n", "line 3: resistance"),
        ("t,R1,R2\n0,1,2\n", "line 1: 3 columns"),
        ("t,R\n0,0,100,5\n", "line 1: the header does not match"),
        ("t (fortnights),R\n0,1\n", "line 1: unknown time unit"),
        ("t,I (A)\n0,1\n", "line 1: .*'I \\(A\\)' holds amperes"),
        ("time,r (mohm)\n0,1\n", "line 1: .* ambiguous"),
        ("t;R\n0;0,5\n0.5;1\n", "line 3"),
        ("t;R\n0;100\n1;1 2\n", "line 3: '1 2' is not a number"),
        ("x-axis,1\nsecond,Volt\n+0.0E+00,+3.3E+00\n", "line 2: .*'Volt' holds volts"),
        ("Time(s),CH2V\n0,3.3\n", "line 1: .*'CH2V' holds volts"),
        ("time\tV(out)\n0\t3.3\n", "holds volts"),
        ("time\tI(R1)\n0\t3.3\n", "holds amperes"),
        ("t,Va,Vb,Vc\n0,1,2,3\n", "'Va' holds volts"),
        ("t,I1,I2,I3\n0,1,2,3\n", "'I1' holds amperes"),
        ("t,P_A (W),P_B (W),P_C (W)\n0,1,2,3\n", "holds watts"),
        ("time_s,load_W\n0,1500\n", "'load_W' holds watts.*load.quantity"),
        ("time,Load %\n0,50\n", "holds percentages"),
        ("time,R (p.u.)\n0,0.5\n", "holds per-unit"),
        ("time,R_pu\n0,0.5\n", "holds per-unit"),
        (",time,R,L\n1,0.0,100,0.01\n", "'L' holds an inductance"),
        ("Vertical Units,V\ntime,CH1\n0,3.3\n", "line 1: .* holds volts"),
        ("# load in kW\n0,3.3\n", "line 1: .* holds watts"),
        ("t,load\n0,3.3 V\n", "line 2: '3.3 V' holds volts"),
        ("t,load\n0,50%\n", "line 2: '50%' holds percentages"),
        ("0 100\n20m 1M\n", "line 2: '1M' is milli to SPICE"),
        ("t,R\n0,100\n20 ms,50\n30,70\n", "line 4: this value has no unit"),
        ("t,R\n1/2/2026 23:59:59,1\n1/3/2026 00:00:01,2\n", "line 3: the date changes"),
        ("t,R_A,R_B,R_C\n0,100,n/a,n/a\n", "line 2: 'n/a' is not a number.*'R_B'"),
        ('t,R,notes\n0,100,"open\n0.01,50,x\n0.02,60,y\n', "line 2: a quotation mark"),
        ("t,R\n12:00:00,n/a\n12:00:01,5\n", "line 2: 'n/a' is not a number"),
        ("0 abc\n0.02 100\n", "line 1: 'abc'"),
        ("", "no row"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_wrong_files_give_the_line_and_the_cause(content, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path / "load.csv", content)


def test_options_settle_what_is_ambiguous(tmp_path):
    assert read(tmp_path / "load.csv", "t;R\n5;1,500\n", decimal=",", time_unit="ms")[1, :2].tolist() == [
        0.005,
        1.5,
    ]
    assert read(tmp_path / "load.csv", "t;R (kΩ)\n0;2\n".encode("cp737"), encoding="cp737")[0, 1] == 2000


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(201_000_000)
    with pytest.raises(ValueError, match="limit of 200 MB"):
        make(load={"kind": "csv", "path": str(tmp_path / "huge.csv")})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_settings_files(encoding, tmp_path):
    (tmp_path / "a.toml").write_text(
        '# 10 µs\ndelay = 1e-5\n[load]\nkind = "csv"\npath = "load.csv"\n', encoding
    )
    (tmp_path / "a.json").write_text('{"delay": 1e-5, "load": {"kind": "csv", "path": "load.csv"}}', encoding)
    for name in ("a.toml", "a.json"):
        expected = {"delay": 1e-5, "load": {"kind": "csv", "path": str(tmp_path / "load.csv")}}
        assert inverter_gym.read_config(tmp_path / name) == expected


@pytest.mark.parametrize(
    ("text", "cause"), [('{"delay": 0, "delay": 1}', "twice"), ("[1]", "mapping"), ("{\n,", "line 2")]
)
def test_wrong_settings_files(text, cause, tmp_path):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(ValueError, match=cause):
        inverter_gym.read_config(tmp_path / "a.json")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.toml", ""),
        ("a.toml", "\ufeff# delay = 0\n"),
        ("a.cfg", "\n"),
        ("a.json", " "),
        ("a.yaml", "# none"),
    ],
)
def test_a_settings_file_without_settings_is_refused(name, text, tmp_path):
    (tmp_path / name).write_text(text, "utf-8")
    with pytest.raises(ValueError, match="holds no settings"):
        inverter_gym.read_config(tmp_path / name)
