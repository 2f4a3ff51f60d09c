import numpy as np
import pytest

import symqueue as sq
from symqueue.readers.tables.measurements import read_sample

TIMES = [12.5, 3, 1400.25]


@pytest.fixture
def read(tmp_path):
    def read(text, column=None, encoding="utf-8", **options):
        path = tmp_path / "times.csv"
        path.write_bytes(text.encode(encoding))
        return read_sample(path, column, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "12.5\n3\n1400.25",
        "time\r\n12.5\r\n\r\n  3 \r\n1400.25\r\n\r\n",
        "Operations in May 2024\ntime\n12.5\n3\n1400.25\n",
        "Ward 3, first floor\n\nsurgeon A\n12.5\n3\n1400.25\n",
        "# from the log\n12.5\n# second day\n3\n1.40025e3\n",
        "12.5, 3, 1400.25\n",
        "12.5 3 1400.25\n",
        "１２．５\n3\n1400.25\n",
        "room,time\n-,min\nA,12.5\nB,3\nA,1400.25\n",
        "Dauer\n12,5\n3\n1.400,25\n",
        '"12,5"\n"3"\n"1\u00a0400,25"\n',
        "time\n12.5\n3\n1,400.25\n",
        "time\n12.5 min\n3 min\n1'400.25 Min\n",
        "room;time\nA;12,5\n;\nB;3\nA;1400,25\n",
        "day,time\n2024-05-01,12.5\n2024-05-02,3\n2024-05-02,1400.25\n",
        ",time\n0,12.5\n1,3\n2,1400.25\n",
        "time;;\n12,5;;\n3;;\n1400,25;;\n",
        "A\t12.5\nB\t3\nC\t1400.25\n",
    ],
)
def test_the_only_column_of_times_is_found(read, text):
    assert read(text).values.tolist() == TIMES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "id,Durée\n1,12.5\n2,3\n3,1400.25\n",
        "Durée\nexported;2024\n\nid;DURÉE\n1;12,5\n2;3\n3;1400,25\n",
        "sep=|\nid| durée \n|(min)\n1|12.5\n2|3\n3|1400.25\n",
        'note,durée\n"two\nlines; here","12,5"\n5" wide,3\n,"1400,25"\n',
        "id\tdurée\tnote\n1\t12,5\n2\t3\ta, b\n3\t1400,25\t\n",
        "id   durée\n  1   12.5\n  2      3\n 10 1400.25\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_a_named_column_is_found(read, text, encoding):
    assert read(text, "durée", encoding).values.tolist() == TIMES


@pytest.mark.parametrize(
    ("text", "message", "options", "times"),
    [
        ("12,5\n3,25\n", "row 1: '12,5' may be one number", {"decimal": ","}, [12.5, 3.25]),
        ("12,5\n3,25\n", "or two columns", {"column": 2}, [5, 25]),
        ("t\n987\n1.234\n", "row 3: '1.234' may mean", {"decimal": ","}, [987, 1234]),
        ("t\n987\n1,234\n", "row 3: '1,234' may mean", {"decimal": "."}, [987, 1234]),
        ("t\n1,234\n2,345\n", "row 2: '1,234' may mean", {"decimal": ","}, [1.234, 2.345]),
        ("r;t\na;1.234\nb;2.345\n", "row 2: '1.234' may mean", {"decimal": "."}, [1.234, 2.345]),
        ("t\n1.5\n1,234\n", "row 3: '1,234' may mean", {"decimal": "."}, [1.5, 1234]),
        (
            "t\n12\n13 140\n15\n",
            "row 3: .* one number or several",
            {"decimal": ","},
            [12, 13140, 15],
        ),
        ("1O.5\n3\n4\n", "row 1: '1O.5' may be an unreadable", {"header": 1}, [3, 4]),
        ("time\nn/a\n3\n4\n", "row 2: 'n/a' may be an unreadable", {"header": 2}, [3, 4]),
        ("time\nabc\n3\n4\n", "row 2: 'abc' may be an unreadable", {"column": "abc"}, [3, 4]),
        ("a,b\n1.5,2\n3,4.5\n", "choose from 'a', 'b'", {"column": "B"}, [2, 4.5]),
        ("a,a\n1.5,2\n3,4.5\n", "several columns", {"column": "2"}, [2, 4.5]),
        ("r,t\na,1.5\nb,\nc,2\n", "row 3: the time is missing", {"blanks": "skip"}, [1.5, 2]),
        ("t\n1:30\n2\n", "row 3: '2' and '1:30' in row 2", {"unit": "min"}, [1.5, 2]),
        ("t\n90 s\n2 min\n", "different units", {"unit": "seconds"}, [90, 120]),
        ("t (min)\n1:30\n2:00\n", "would be read in seconds", {"unit": "minutes"}, [1.5, 2]),
    ],
)
def test_an_ambiguity_is_named_and_an_option_settles_it(read, text, message, options, times):
    with pytest.raises(sq.InputError, match=message):
        read(text)
    assert read(text, **options).values.tolist() == times


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("1.234\n2.345\n", [1.234, 2.345]),
        ("r,t\na,1.125\nb,120\n", [1.125, 120]),
        ("r;t\na;1,234\nb;2,345\n", [1.234, 2.345]),
        ("t\n1,234\n0,567\n", [1.234, 0.567]),
        ("t\n1,234\n987.5\n", [1234, 987.5]),
    ],
)
def test_three_decimals_are_read_where_the_file_shows_their_meaning(read, text, times):
    assert read(text).values.tolist() == times


def test_clock_durations_are_seconds_unless_a_unit_is_given(read):
    text = "t\n12:30\n1:02:03\n75:00.5\n"
    sample = read(text)
    assert (sample.values.tolist(), sample.unit) == ([750, 3723, 4500.5], "seconds")
    assert read(text, unit="minutes").values[0] == 12.5
    assert read("1:30\n", clock="h:mm", unit="hours").values.tolist() == [1.5]
    assert read("length (hh:mm)\n1:30\n").values.tolist() == [5400]


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("t\n1\n\n-2\n", None, "row 4: '-2' is negative"),
        ("-2\n1\n", None, "row 1: '-2' is negative"),
        ("t\n1:00\n-2:00\n", None, "row 3: '-2:00' is negative"),
        ("t\n1\nnan\n", None, "row 3: 'nan' is not a number"),
        ("t\n1\n1_0\n", None, "row 3: '1_0' is not a number"),
        ("t\n1.5\n1e999\n", None, "row 3: '1e999' is too large"),
        ("t\n1:00\n1:75\n", None, "row 3: '1:75' is not a number"),
        ("t\n1.5\n2,5\n3.5\n", None, "row 3: '2,5' has a decimal comma"),
        ("r,t\na,oops\nb,2\nc,3\n", None, "row 2: 'oops' is not a number"),
        ("1,oops\n2,2.5\n3,3\n", "2", "row 1: 'oops' is not a number"),
        ("r,t\na,1\nb,2,5\n", "t", "row 3: '5' lies beyond"),
        ("r,t\na,1\nb,2\nTotal,3\n", "t", "row 4: 'Total' marks a summary"),
        ('t,note\n1,"open\n2,x\n3,y\n', "t", "row 2: .* opens a quote"),
        ("id,t\n1,long\n2,short\n", None, "several columns"),
        ("id,time\n1,2\n", "tme", "did you mean 'time'"),
        ('t\n""\n1\n2\n', None, "row 2: the time is missing"),
        ('t\n1\n""\n2\n', None, "row 3: the time is missing"),
        ("about 17.0\n1\n2\n", None, "row 1: 'about 17.0' may be an unreadable"),
        ("a,n/a\nb,2\nc,3\n", "2", "row 1: 'n/a' may be an unreadable"),
        ("time\n", None, "holds no times"),
        ("", None, "holds no times"),
    ],
)
def test_a_bad_value_is_reported_with_its_row(read, text, column, message):
    with pytest.raises(sq.InputError, match=message):
        read(text, column)


def test_a_misspelt_option_is_refused(read):
    with pytest.raises(sq.InputError, match="did you mean 'decimal'"):
        read("1\n", decimals=",")
    with pytest.raises(sq.InputError, match="unit must be one of"):
        read("1\n", unit="weeks")


def test_a_long_file_is_read_whole_and_a_late_fault_is_found(read):
    times = np.random.default_rng(0).exponential(20, 100_000).round(2)
    text = "id;time\n" + "".join(f"{i};{x}\n" for i, x in enumerate(times)).replace(".", ",")
    assert np.array_equal(read(text, "time").values, times)
    with pytest.raises(sq.InputError, match="row 100002"):
        read(text + "x;?\n", "time")


def test_a_law_names_its_file_in_a_form_that_reads_back(read):
    sample = read("a;t\n1;1:30\n2;2:30\n", "t", unit="minutes")
    assert sq.law(f"data({sample.source})").mean() == 2


@pytest.mark.parametrize("header", ["", "arrived\n", "Calls in March\n\narrival time\n"])
@pytest.mark.parametrize(
    "form",
    [
        "2024-03-01 09:0{}:00",
        '"2024-03-01 09:0{}:00"',
        "2024-03-01T09:0{}:00.250+01:00",
        "2024-03-01 09:0{}:00,123",
        "2024-03-01 09:0{}:00 UTC",
        "01.03.2024 09:0{}",
        "3/1/24 9:0{} AM",
        "3/1/2024, 9:0{}:00 PM",
        "01-Mar-2024 09:0{}",
        "Mar  1 09:0{}:00",
        "March 1, 2024 9:0{}",
        "1 mars 2024 09:0{}",
        "Fri, 01 Mar 2024 09:0{}:00 GMT",
        "Friday 09:0{}",
        "20240301 09:0{}:00",
        "9:0{} am",
        "2024-03-1{}",
    ],
)
def test_moments_are_refused(read, header, form):
    with pytest.raises(sq.InputError, match="is a moment, not a duration"):
        read(header + "\n".join(map(form.format, (0, 1, 3))))


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("id,arrived\n7,2024-03-01 09:00:00\n9,2024-03-01 09:01:00\n", "arrived"),
        ("Ann\t2024-03-01 09:00\nBob\t2024-03-01 09:01\n", 2),
        ("Ann 2024-03-01 09:00:00\nBob 2024-03-01 09:01:00\n", None),
        ("who date time\nAnn 2024-03-01 09:00:00\nBob 2024-03-01 09:01:00\n", "time"),
    ],
)
def test_a_column_of_moments_is_refused(read, text, column):
    with pytest.raises(sq.InputError, match="is a moment"):
        read(text, column)


@pytest.mark.parametrize(
    "text",
    [
        "09:00:00\n09:01:00\n09:03:00\n",
        "17:40\n17:10\n16:55\n",
        "date,start\n2024-03-02,14:00:00\n2024-03-01,08:01:00\n2024-03-04,11:30:00\n",
        "1709283600\n1709283660\n1709283780\n",
        "1709283600000\n1709283660000\n1709283780000\n",
        "45352.375\n45352.3757\n45352.3771\n",
        "20240301090000\n20240301090100\n20240301090300\n",
        "arrival\n" + "\n".join(str(k * k) for k in range(12)),
    ],
)
def test_what_may_be_moments_is_read_with_a_warning(read, text):
    with pytest.warns(UserWarning, match="look like moments"):
        read(text)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "options", "times"),
    [
        ("date duration\n2024-03-01 00:01:00\n2024-03-02 00:03:00\n", {}, [60, 180]),
        ("2024-03-01 1:00\n2024-03-02 3:00\n", {"delimiter": "space"}, [60, 180]),
        ("2024-03-01,1:00\n2024-03-02,3:00\n", {}, [60, 180]),
        ("2024-03-01 09:00:00 1.5\n2024-03-01 09:01:00 3\n", {"column": 3}, [1.5, 3]),
        ("arrived,talk\n2024-03-01 09:00:00,123\n2024-03-01 09:01:00,456\n", {}, [123, 456]),
        ("1:00\n2:00\n3:30\n", {}, [60, 120, 210]),
        ("9:00:00\n7:00:00\n8:00:00\n", {}, [32400, 25200, 28800]),
        ("interarrival\n1\n2\n4\n", {}, [1, 2, 4]),
        ("interarrival\n1:00\n4:00\n2:00\n", {}, [60, 240, 120]),
    ],
)
def test_durations_are_not_taken_for_moments(read, text, options, times):
    assert read(text, **options).values.tolist() == times


CALLS = "call\twait\ttalk\tagent\n1\t10\t100\t{0}\n{1}\n3\t30\t300\t{0}\n4\t40\t400\t{0}\n"


@pytest.mark.parametrize("options", [{}, {"blanks": "skip"}])
@pytest.mark.parametrize(
    ("agent", "row", "column", "fault"),
    [
        ("7", "2  20\t200\t7", "talk", "is short, with 3 of 4 cells"),
        ("7", "2\t200\t7", "talk", "is short"),
        ("7", "2,20\t200\t7", "wait", "is short"),
        ("7", "2 20 200 7", "talk", "is short"),
        ("Ann", "2 20\t200\tAnn", "wait", "is short"),
        ("Ann", "2\t200\tAnn", "wait", "is short"),
        ("", "2 120\t200\t", "wait", "is short"),
        ("7", "2 20\t200\t7\t", "talk", "is unlike the rest"),
        ("", "2\t\t20\t200\t", "talk", "is unlike the rest"),
    ],
)
def test_a_row_whose_cells_have_slipped_is_named(read, agent, row, column, fault, options):
    with pytest.raises(sq.InputError, match=f"row 3: .* {fault}"):
        read(CALLS.format(agent, row), column, **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (CALLS.format("Ann", "2\t20\t200"), {}),
        (CALLS.format("7", "2\t20\t200\t"), {}),
        (CALLS.format("7", "2\t20\t200\t7\t"), {}),
        (CALLS.format("7", "2\tgave up\t200\t"), {}),
        (CALLS.format("7", "\t20\t200\t7"), {}),
        (CALLS.format("7", "2\t20\t200"), {"ragged": "accept"}),
        ("who,talk,cost\nA,100\nB,200,5\nA,300\nB,400\n", {}),
    ],
)
def test_empty_cells_at_the_ends_of_a_row_are_no_fault(read, text, options):
    assert read(text, "talk", **options).values.tolist() == [100, 200, 300, 400]
