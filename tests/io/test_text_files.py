"""CSV path tables and selection files, as people save them."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

import beamsel
from beamsel.io.csv_tables import table_of_rows
from beamsel.io.delimited import read_text
from beamsel.io.selections import read_selection_array

HEADER = "user,gain_real,gain_imag,delay_ns,aod_azimuth_deg,aod_zenith_deg"
TABLE = f"{HEADER}\n7,1e-07,0,250.5,30,90\n3,0,-0.01,100,-45,120\n7,-0.1,0,300,180,60\n"


def read_csv_table(path, encoding=None, **choices):
    return table_of_rows(read_text(path, encoding), path, **choices)


@pytest.fixture
def write(tmp_path):
    def written(text, encoding="utf-8"):
        (tmp_path / "file.csv").write_bytes(text.encode(encoding))
        return tmp_path / "file.csv"

    return written


def assert_is_the_table(table):
    assert table.gain == pytest.approx(np.array([[1e-7, -0.1], [-0.01j, 0]]), abs=1e-12)
    assert table.delay_s * 1e9 == pytest.approx(np.array([[250.5, 300], [100, 0]]))
    assert np.degrees(table.aod_azimuth_rad) == pytest.approx(np.array([[30, 180], [-45, 0]]))
    assert np.degrees(table.aod_zenith_rad) == pytest.approx(np.array([[90, 60], [120, 0]]))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(write, encoding):
    assert_is_the_table(read_csv_table(write("München, 28 GHz\n" + TABLE, encoding)))


@pytest.mark.parametrize(
    "text",
    [
        TABLE.replace("\n", "\r\n"),
        TABLE.replace("\n", "\r"),
        TABLE.replace(",", ";").replace(".", ","),
        "sep=;\n" + TABLE.replace(",", ";"),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", "   "),
        TABLE.replace(",", " , ").upper(),
        TABLE.replace("\n", ",,\n\n,,,\n"),
        TABLE.replace("250.5", '"250,5"').replace("-0.01", "\u22121E-2").replace("-0.1", "-1E-1"),
        "Paths by user, delay in ns\n\n# " + TABLE + "# the end\n",
        "".join(f"{number or ''},{line}\n" for number, line in enumerate(TABLE.splitlines())),
        TABLE.replace("\n7,-", f"\n{HEADER}\n7.0,-"),
        "UE ID,Power (dBm),Phase [°],Delay (µs),AoD azimuth (°),AoD elevation (°),note\n"
        "a,-110,0,0.2505,30,0,x\nb,-10,-90,0.1,-45,-30\na,10,180,0.3,180,30,\n",
        "user,gain,delay_ns,azimuth_deg,zenith_deg\n7,(1e-07+0j),250.5,30,90\n3,0 - 0.01i,100,-45,120\n"
        "7,-0.1,300,180,60\n",
        "user,amplitude,phase_deg,delay_ns,azimuth_deg,zenith_deg\n7,1e-7,0,250.5,30,90\n"
        "3,0.01,270,100,-45,120\n7,0.1,180,300,180,60\n",
        TABLE.replace("deg\n", "deg\n-,,,-,-,-\n"),
        TABLE + "3,,,,,\n",
        TABLE + "3,NaN,NaN,NaN,NaN,NaN\n",
        TABLE + "3,1,1,-1,0,0\n",
    ],
)
def test_spellings_of_one_table(write, text):
    assert_is_the_table(read_csv_table(write(text)))


def test_a_code_page_is_asked_for_only_where_it_matters(write, refused):
    path = write(TABLE.replace("_deg", " (°)"), "cp1252")
    refused(lambda: read_csv_table(path), "--encoding")
    refused(lambda: read_csv_table(path, "klingon"), "--encoding")
    assert_is_the_table(read_csv_table(path, "cp1252"))


@pytest.mark.parametrize(
    ("text", "phrases"),
    [
        (TABLE.replace("delay_ns", "delay"), ["'delay'", "delay_s or delay_ns"]),
        (TABLE.replace("zenith", "el"), ["aod_zenith_deg", "from the horizon"]),
        (TABLE.replace("zenith", "elevation"), ["line 3", "aod_zenith"]),
        (TABLE.replace("gain_imag", "delay_s"), ["delay twice"]),
        (TABLE.replace("gain_real", "gain"), ["no phase"]),
        (TABLE.replace("250.5", "250,5"), ["line 2", "7 cells"]),
        (TABLE[:-5], ["line 4", "5 cells"]),
        (TABLE.replace("300", "soon"), ["line 4", "delay_ns is 'soon'"]),
        (TABLE.replace("300", '"1,300"'), ["'1,300' on line 4", "thousands"]),
        (TABLE.replace("-45", ""), ["line 3", "finite"]),
        (TABLE.replace("\n3", "\n"), ["line 3", "user is blank"]),
        (TABLE.replace("azimuth_deg", "azimuth_rad"), ["line 2", "degrees"]),
        (HEADER, ["no rows"]),
        (TABLE.removeprefix(HEADER), ["with a header"]),
    ],
)
def test_a_fault_names_its_place(write, refused, text, phrases):
    refused(lambda: beamsel.load(write(text)), *phrases)


def test_the_carrier_column(write, refused):
    text = TABLE.replace("\n", ",60\n").replace("deg,60", "deg,Carrier (GHz)")
    assert read_csv_table(write(text)).carrier_hz == 60e9
    assert beamsel.load(write(text), users=2, antennas=8, subcarriers=3, samples=4).shape == (4, 3, 8, 2)
    refused(lambda: read_csv_table(write(text.replace("90,60", "90,28"))), "carriers")


BEAMS = np.array([[1, 2, 30], [4, 5, 6]])


@pytest.mark.parametrize(
    "text",
    [
        "1,2,30\r\n4,5,6",
        "\ufeff1;2;30,0;\n\n4;5;6;\n",
        "   1.0000000e+00   2.0000000e+00   3.0000000e+01\n   4.0000000e+00   5.0e+00   6.0e+00\n",
        "My beams\nbeam 1\tbeam 2\tbeam 3\n1\t2\t30\n4\t5\t6\n",
        "# made by hand\n1 2 30\n4 5 6\n% the end, really\n",
    ],
)
def test_selections_as_text(write, text):
    assert np.array_equal(read_selection_array(write(text)), BEAMS)


def test_selections_in_files_of_arrays(tmp_path, channels, refused):
    np.save(tmp_path / "b.npy", BEAMS.astype(np.uint16))
    np.savez(tmp_path / "b.npz", H=channels, index_base=1, beams=BEAMS)
    scipy.io.savemat(tmp_path / "b.mat", {"beams": BEAMS.astype(float), "seconds": 3.0})
    with h5py.File(tmp_path / "b_v73.mat", "w") as file:
        file["beams"] = BEAMS.T
        file["beams"].attrs["MATLAB_class"] = np.bytes_("int64")
    for name in ("b.npy", "b.npz", "b.mat", "b_v73.mat"):
        assert np.array_equal(read_selection_array(tmp_path / name), BEAMS)

    np.savez(tmp_path / "two.npz", first=BEAMS, second=BEAMS + 1, H=channels)
    assert np.array_equal(read_selection_array(tmp_path / "two.npz", "second"), BEAMS + 1)
    refused(lambda: read_selection_array(tmp_path / "two.npz"), "second [2, 3]", "two.npz:first")
    refused(lambda: read_selection_array(tmp_path / "two.npz", "H"), "no real matrix named 'H'")


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("1,2,3\n4,5\n", "sample 1 has 2 beams"),
        ("1,x,3\n4,5,6\n", "line 1"),
        (",0,1\n0,7,8\n", "index column"),
        ("0,1,2\n7,8,9\n", "header=False"),
        ("beams\n", "no rows"),
    ],
)
def test_faulty_selections_are_refused(write, refused, text, phrase):
    refused(lambda: read_selection_array(write(text)), phrase)


@pytest.mark.parametrize(
    "text",
    [
        "1,2,30,good\n4,5,6\n",
        'a,b,c,notes\n1,2,30,"slow; 50% done, run #2"\n4,5,6,17\n',
        "1;2;30;\n4;5;6;tried twice, then kept\n",
        "sample,a,b,c\nfirst,1,2,30\nsecond,4,5,6\n",
        "Run 3\n1 2 30 looks fine\n4 5 6\n",
    ],
)
def test_notes_beside_selections_are_passed_over(write, text):
    assert np.array_equal(read_selection_array(write(text)), BEAMS)


@pytest.mark.parametrize(
    "row", ["N/A,2,3", "#N/A,2,3", "l,2,3", "x,y,3", ",2,3", "-,-,-", "NaN,NaN,NaN", "?,?,?"]
)
@pytest.mark.parametrize("before", ["", "a,b,c\n", "7,8,9\n"])
def test_no_sample_of_selections_is_dropped(write, refused, row, before):
    path = write(f"{before}{row}\n4,5,6\n5,6,7\n")
    refused(lambda: read_selection_array(path), f"line {2 if before else 1}", "cell 1")


def with_column(name, values, paths=3):
    """Four users, each with some paths for each of the values."""
    links = [(value, user) for user in range(4) for value in values for _ in range(paths)]
    rows = [f"{value},{user},1e-5,1e-6,{10 + at},{at},90" for at, (value, user) in enumerate(links)]
    return "\n".join([f"{name},{HEADER}", *rows])


@pytest.mark.parametrize(
    ("name", "values", "paths"),
    [("BS", "12", 1), ("array_id", "12", 3), ("mast", ["north", "south"], 3), ("Sender", ["0.0", "1.0"], 2)],
)
def test_base_stations_are_not_added_up_whatever_their_column(write, refused, name, values, paths):
    path = write(with_column(name, values, paths))
    refused(lambda: read_csv_table(path), name, "--transmitter")
    refused(lambda: read_csv_table(path, transmitter="9"), "never 9")
    for choice in (values[1], f"{name}={values[1]}"):
        assert read_csv_table(path, transmitter=choice).delay_s[0] * 1e9 == pytest.approx(
            10 + paths + np.arange(paths)
        )
    assert read_csv_table(path, transmitter="all").gain.shape == (4, 2 * paths)


@pytest.mark.parametrize(
    ("name", "values", "paths"),
    [("n", "012", 1), ("cluster", "01", 3), ("kind", ["LOS", "NLOS"], 3), ("tx", "0", 3)],
)
def test_other_columns_are_named_as_ignored(write, name, values, paths):
    table = read_csv_table(write(with_column(name, values, paths)))
    assert (table.gain.shape[1], table.remarks) == (len(values) * paths, (f"Ignored: {name}.",))


@pytest.mark.parametrize(
    ("column", "unit", "values"),
    [
        ("gain", "db", [-20, -40]),
        ("Amplitude", "dbm", [10, -10]),
        ("power", "power", [1e-2, 1e-4]),
        ("path_loss_db", None, [20, 40]),
    ],
)
def test_a_gain_without_a_unit_is_asked_about(write, refused, column, unit, values):
    header = f"user,{column},phase_deg,delay_ns,azimuth_deg,zenith_deg"
    path = write(header + "".join(f"\n0,{value},90,1,0,90" for value in values))
    assert read_csv_table(path, gain_unit=unit).gain[0] == pytest.approx([0.1j, 0.01j])
    refused(lambda: read_csv_table(path, gain_unit=None if unit else "db"), "--gain-unit")


def test_repeated_rows_and_users_spelled_two_ways_are_warned_of(write):
    table = read_csv_table(write(TABLE + TABLE.partition("\n")[2]))
    assert np.count_nonzero(table.gain) == 3
    assert "3 rows" in table.warnings[0]
    assert (
        "'UE' and 'ue'"
        in read_csv_table(write(TABLE.replace("\n7,1", "\nUE,1").replace("\n7", "\nue"))).warnings[0]
    )


def test_a_row_per_path_is_read_alike_from_a_frame_a_dict_and_a_matlab_struct(columns, tmp_path, refused):
    sizes = {"antennas": 16, "subcarriers": 4, "users": 2, "samples": 5}
    rows = {name: np.ravel(values) for name, values in columns.items()} | {"user": np.arange(120) // 3}
    scipy.io.savemat(tmp_path / "rows.mat", {"paths": rows}, oned_as="column")
    frame = pd.DataFrame(rows | {"carrier_hz": 28e9})
    named = frame.assign(user=[f"UE {user}" for user in frame.user])
    expected = beamsel.load(columns, **sizes)
    for source in (rows, tmp_path / "rows.mat", frame, named.set_index("user")):
        assert beamsel.load(source, **sizes).equal(expected)

    both = pd.concat([frame.assign(site="A"), frame.assign(site="B", delay_s=1e-7)])
    refused(lambda: beamsel.load(both, **sizes), "--transmitter A")
    assert beamsel.load(both, transmitter="A", **sizes).equal(expected)
    with pytest.warns(beamsel.InputWarning, match="user names .* are ignored"):
        beamsel.load(rows | {"user": list(named.user)}, **sizes)


@pytest.mark.parametrize(
    ("column", "sign", "meant"),
    [
        ("power_db", 1, "path_loss_db"),
        ("path_loss_db", -1, "power_db"),
        ("power_db", -1, None),
        ("path_loss_db", 1, None),
    ],
)
def test_a_level_with_its_sign_reversed_is_warned_of(write, column, sign, meant):
    rows = "".join(f"0,{sign * level},40,{level},30,90\n" for level in (95, 110))
    table = read_csv_table(write(f"user,{column},phase_deg,delay_ns,aod_azimuth_deg,aod_zenith_deg\n{rows}"))
    assert [warning.split()[-1] for warning in table.warnings] == [meant] * bool(meant)


def test_a_power_without_a_phase_asks_for_the_phase(write, refused):
    path = write("user,power_db,delay_ns,aod_azimuth_deg,aod_zenith_deg\n0,-90,10,30,90\n")
    refused(lambda: read_csv_table(path), "no phase", "phase_deg")


def test_numbers_in_notes_do_not_make_spaces_the_separator(write):
    text = "a, b, c, notes\n1, 2, 30, run 1 of 2\n4, 5, 6, run 2 of 2\n"
    np.testing.assert_equal(read_selection_array(write(text)), BEAMS)


@pytest.mark.parametrize(
    "text",
    [
        "a,notes,b,c\n1,x,2,30\n4,7,5,6\n",
        'a,b,c,notes\n1,2,30,"two\r\nlines"\n4,5,6,"50% of ""#2"""\n',
        "[1, 2, 30]\n[4, 5, 6]\n",
        "[[ 1  2 30]\n [ 4  5  6]]\n",
    ],
)
def test_selections_with_notes_anywhere_or_printed_as_lists(write, text):
    np.testing.assert_equal(read_selection_array(write(text)), BEAMS)


@pytest.mark.parametrize("first", ["timeout", "7", "7;8;9"])
def test_a_title_that_may_be_a_sample_is_warned_of(write, first):
    with pytest.warns(beamsel.InputWarning, match="line 1: .* is taken for a title"):
        np.testing.assert_equal(read_selection_array(write(f"{first}\n1,2,30\n4,5,6\n")), BEAMS)
