"""Load profiles and settings files as people save them."""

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


def test_phases_go_by_name_and_may_be_open(tmp_path):
    table = read(tmp_path / "load.csv", "t,R_C,R_A,R_B\n0.01,30,10,OPEN\n")
    assert table.tolist() == [[0, 100, 100, 100], [0.01, 10, np.inf, 30]]


@given(st.lists(st.floats(0.01, 1e6), min_size=2, max_size=9), st.sampled_from([",.", ";,", "\t,", "\t."]))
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
        ("t,A,B\n0,1,2\n", "line 2: 3 columns"),
        ("t,R\n0,0,100,5\n", "line 1: the header does not match"),
        ("t (fortnights),R\n0,1\n", "line 1: unknown time unit"),
        ("t,I (A)\n0,1\n", "line 1: 'I \\(A\\)' is not a resistance"),
        ("time,r (mohm)\n0,1\n", "line 1: .* ambiguous"),
        ("t;R\n0;0,5\n0.5;1\n", "line 3"),
        ("t;R\n0;100\n1;1 2\n", "line 3: '1 2' is not a number"),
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
