import numpy as np
import pytest

import clmls_stream as cs

VALUES = np.array([[1.5, -20.25], [0.125, 3], [-7, 1234.5], [2.75, 0], [0.5, -0.001], [9, 8]])
ROWS = [[f"{n * 0.004:.3f}", *(f"{value:g}" for value in row)] for n, row in enumerate(VALUES)]


def table(separator=",", decimal=".", head="time,Lead I,Lead II\n", rows=ROWS, quote=""):
    body = "".join(separator.join(quote + cell.replace(".", decimal) + quote for cell in row) + "\n" for row in rows)
    return head.replace(",", separator) + body


def with_times(times):
    return [[time, *row[1:]] for time, row in zip(times, ROWS, strict=True)]


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        with cs.open_recording(tmp_path / name, **options) as recording:
            return recording, recording.read()

    return read


FORMS = {
    "plain": table(),
    "semicolons": table(";"),
    "tabs": table("\t"),
    "bars": table("|"),
    "comma and space": table(", "),
    "aligned": table("   "),
    "quoted names": table(" ", head='time,"Lead I","Lead II"\n'),
    "decimal commas": table(";", ","),
    "tabs and decimal commas": table("\t", ","),
    "spaces and decimal commas": table("  ", ","),
    "quoted decimal commas": table(",", ",", quote='"'),
    "thousands": table("\t").replace("1234.5", "1,234.5"),
    "continental thousands": table(";", ",").replace("1234,5", "1.234,5"),
    "real minus signs": table().replace("-", "−"),
    "full-width digits": table().replace("1.5", "１．５"),
    "byte-order mark": table().encode("utf-8-sig"),
    "utf-16": table("\t").encode("utf-16"),
    "utf-16 unmarked": table().encode("utf-16-be"),
    "code page": ("Gerät 5 µV\n" + table()).encode("cp1252"),
    "windows lines": table().replace("\n", "\r\n"),
    "old mac lines": table().replace("\n", "\r"),
    "no last newline": table().rstrip(),
    "empty rows": "\n" + table().replace("\n", "\n\n,,\n"),
    "trailing separators": table().replace("\n", ",\n"),
    "titles": "Ward 3, bed 2, 2024\nExport,,\nSample rate,250\n\n" + table(),
    "comments": "# logger 2\n" + table().replace("\n0.008", "\n% pause\n0.008"),
    "commented header": "# made, by, hand\n# " + table(),
    "excel hint": "sep=;\n" + table(";"),
    "units": table(head="time,Lead I,Lead II\ns,mV,mV\n"),
    "milliseconds": table(head="Time [ms],Lead I,Lead II\n", rows=with_times(map(str, range(0, 24, 4)))),
    "unit row of ms": table(head="t,Lead I,Lead II\n(ms),V,V\n", rows=with_times(map(str, range(0, 24, 4)))),
    "timestamps": table(rows=with_times(f"2024-03-01T10:00:00.{4 * n:03}Z" for n in range(6))),
    "over midnight": table(
        rows=with_times(["23:59:59.992", "23:59:59.996", *(f"00:00:00.{4 * n:03}" for n in range(4))])
    ),
    "row numbers": table(head=",time,Lead I,Lead II\n", rows=[[str(n), *row] for n, row in enumerate(ROWS)]),
    "time last": table(head="Lead I,Lead II,Time\n", rows=[[*row[1:], row[0]] for row in ROWS]),
    "a text column": table(head="time,Lead I,Lead II,state\n", rows=[[*row, "ok"] for row in ROWS]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(read, form):
    recording, values = read(FORMS[form])
    np.testing.assert_array_equal(values, VALUES)
    assert (recording.samplerate, recording.names) == (250, ["Lead I", "Lead II"])
    assert recording.channel("LEAD ii") == 1


def test_with_no_header_time_is_still_not_a_signal(read):
    recording, values = read(table(" ", head=""), "TABLE.DAT")
    np.testing.assert_array_equal(values, VALUES)
    assert (recording.samplerate, recording.channel(3)) == (250, 1)
    with pytest.raises(ValueError, match="no signal channel 1; it has 2, 3"):
        recording.channel(1)


@pytest.mark.parametrize("rate", [360, 257, 44100, 0.5])
def test_rounded_times_give_the_round_rate(read, rate):
    places = 5 if rate > 1000 else 3
    assert read("time (s),x\n" + "".join(f"{n / rate:.{places}f},{n % 7}\n" for n in range(5000)))[0].samplerate == rate


def test_one_column(read):
    np.testing.assert_array_equal(read("1,5\n-0,25\n3\n4,125\n")[1][:, 0], [1.5, -0.25, 3, 4.125])
    np.testing.assert_array_equal(read("1\n2\n3\n")[1][:, 0], [1, 2, 3])
    assert read("T,x\n20.5,1\n20.1,2\n20.3,0\n")[0].names == ["T", "x"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("12,5\n7,25\n9,1\n", "line 1.*--decimal"),
        ("a\tb\n1,234\t5\n2,500\t1\n1,100\t7\n", "line 2.*decimals or thousands"),
        (table().replace("0.125", "oops"), "line 3: 'oops' in column 2"),
        (table().replace("1.5", "1.5x"), "line 2: '1.5x'"),
        (table().replace("-7,", ""), "line 4: expected 3 column"),
        (table().replace("-7", "-7,4"), "line 4: expected 3 column"),
        (table() + table(), "line 8"),
        (table().replace("0.000", "#DIV/0!"), "line 2: '#DIV/0!'"),
        ("ecg\nabout 0.5\n0.25\n0.75\n0.5\n", "line 2: 'about 0.5'"),
        ("a\tb\n" + "576\t1.420\n-1.173\t12\n" * 6, "line 3.*decimals or thousands"),
        ("just some words\n", "no rows of numbers"),
        ("1," * 2000 + "1\n", "limit is 1024"),
        ("1" * (2 << 20), "line 1: longer than the limit"),
        (bytes(range(256)), "binary"),
    ],
    ids=range(14),
)
def test_doubt_is_an_error_that_names_the_line(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_the_decimal_option_settles_doubt(read):
    assert read("12,5\n7,25\n9,1\n", decimal=",")[1].shape == (3, 1)
    assert read("12,5\n7,25\n9,1\n", decimal=".")[1].shape == (3, 2)


@pytest.mark.parametrize(
    ("content", "message", "rows"),
    [
        (table()[:-4], "line 7.*truncated", 5),
        (table() + "End of data\n", "line 8.*footer", 6),
        (table().replace("0.125", ""), "line 3: a value is missing", 6),
        (table(head="time,Lead I,Lead II,spare\n", rows=[[*row, ""] for row in ROWS]), "'spare' is empty", 6),
        (table().replace("0.020", "0.5"), "line 7: the time jumps", 6),
    ],
    ids=range(5),
)
def test_damage_is_read_around_with_a_warning(read, content, message, rows):
    with pytest.warns(UserWarning, match=message):
        recording, values = read(content)
    assert (len(values), recording.samplerate) == (rows, 250)


def test_a_first_value_that_is_missing_is_not_a_header(read):
    with pytest.warns(UserWarning, match="missing"):
        recording, values = read("ecg\nNaN\n0.5\n0.25\n0.75\n")
    assert (recording.names, len(values)) == (["ecg"], 4)


@pytest.mark.parametrize("times", [range(0, 24, 4), 45352.4 + np.arange(6) / 86400], ids=["ticks", "spreadsheet days"])
def test_a_time_column_of_unknown_unit_gives_no_rate(read, times):
    recording, values = read(table(rows=with_times(map(str, times))))
    assert (recording.samplerate, values.shape) == (None, (6, 2))


def test_names_in_another_code_page(read):
    content = table(head="time,Канал,b\n").encode("cp1251")
    assert read(content, encoding="cp1251")[0].names[0] == "Канал"
    with pytest.warns(UserWarning, match="--encoding"):
        read(content)
