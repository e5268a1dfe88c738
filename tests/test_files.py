import io
import itertools
import json
import warnings
import zipfile
from fractions import Fraction

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import shared

from spheredec import InputError
from spheredec._files.cells import ReadingWarning
from spheredec._files.reader import File
from spheredec._files.writer import Result, write_result


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def read(content, name="m.csv", pick="", numbering=None):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return File(f"{folder / name}{pick}", numbering).array()

    return read


def joined(rows, between=",", end="\n", cell=str):
    return "".join(between.join(map(cell, row)) + end for row in rows)


def bracketed(rows, between=" "):
    return [f"[{between.join(map(str, row))}]" for row in rows]


def header(rows, between=","):
    return between.join(f"x{i}" for i in range(len(rows[0]))) + "\n"


def with_comma(number):
    return str(number).replace(".", ",") + "0000" * isinstance(number, float)


def saved(save, *arguments, **options):
    stream = io.BytesIO()
    save(stream, *arguments, **options)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def hdf5_mat(rows):
    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512) as file:
        file.create_dataset("B", data=np.array(rows).T).attrs["MATLAB_class"] = np.bytes_("double")
    return stream.getvalue()


def numpy_text(show):
    def form(rows):
        with np.printoptions(precision=17, threshold=10**6):
            return show(np.array(rows))

    return form


def column_blocks(rows):
    text = ">> B\n\nB =\n\n"
    for first in range(0, len(rows[0]), 2):
        last = min(first + 2, len(rows[0]))
        text += f"  Columns {first + 1} through {last}\n\n" if last > first + 1 else f"  Column {last}\n\n"
        text += joined([["", *row[first:last]] for row in rows], "   ") + "\n"
    return text + ">> "


TEXT_FORMS = {
    "csv": joined,
    "byte-order mark": lambda rows: joined(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: joined(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda rows: joined(rows).encode("utf-16-be"),
    "code page": lambda rows: ("Größe der Basis\n" + joined(rows).replace("-", "–")).encode("cp1252"),
    "cyrillic": lambda rows: ("Базис\n" + joined(rows)).encode("cp1251"),
    "old mac": lambda rows: joined(rows, end="\r"),
    "spaces": lambda rows: joined(rows, "   ", " \n  "),
    "comma and space": lambda rows: joined(rows, ", "),
    "semicolons": lambda rows: joined(rows, ";", cell=with_comma),
    "spaces and decimal commas": lambda rows: joined(rows, " ", cell=with_comma),
    "tabs and decimal commas": lambda rows: joined(rows, "\t", cell=with_comma),
    "quoted": lambda rows: joined(rows, cell=lambda x: f'"{with_comma(x)}"'),
    "declared": lambda rows: "sep=|\n" + joined(rows, "|"),
    "title": lambda rows: "A basis of dimension 3, from the lab\n\n" + header(rows) + joined(rows),
    "comments": lambda rows: "# 1 2 3\n% 4\n" + joined(rows, " ", " # row 7\n") + "// end",
    "labels": lambda rows: "," + header(rows) + joined([[f"row {i}", *row] for i, row in enumerate(rows)]),
    "notes": lambda rows: header([[*rows[0], ""]]) + joined([[*row, "checked"] for row in rows]),
    "blanks and trailing": lambda rows: "\n" + joined(rows, end=",\n \n") + ",,\n",
    "unicode minus": lambda rows: joined(rows).replace("-", "−"),
    "fractions": lambda rows: joined(rows, " ", cell=lambda x: str(Fraction(x))),
    "pandas": lambda rows: joined([["", *range(len(rows[0]))], *([i, *row] for i, row in enumerate(rows))]),
    "pandas printed": lambda rows: joined([["", *range(len(rows[0]))], *([i, *r] for i, r in enumerate(rows))], "  "),
    "fplll": lambda rows: "[" + "\n".join(bracketed(rows)) + "\n]\n",
    "sage": lambda rows: "sage: B\n" + "\n".join(bracketed(rows)),
    "sage input": lambda rows: f"B = matrix(QQ, {rows})",
    "pari": lambda rows: f"%1 = [{joined(rows, ', ', '; ')[:-2]}]",
    "matlab input": lambda rows: f"B = [{joined(rows, ' ', ';' + chr(10))}];",
    "matlab display": column_blocks,
    "octave file": lambda rows: "# Created by Octave\n# name: B\n# type: matrix\n# rows: 2\n" + joined(rows, " "),
    "json": json.dumps,
    "json object": lambda rows: json.dumps({"note": "mine", "B": [list(map(str, row)) for row in rows]}, indent=1),
}
MACHINE_FORMS = {
    "fortran": lambda rows: joined(rows, " ", cell=lambda x: f"{x:.17E}".replace("E", "D")),
    "numpy str": numpy_text(str),
    "numpy repr": numpy_text(repr),
    "numpy scalars": lambda rows: str([list(row) for row in np.array(rows)]),
    "savetxt": lambda rows: saved(np.savetxt, rows, header="a b"),
    "npy": lambda rows: saved(np.save, np.asfortranarray(rows)),
    "npz": lambda rows: saved(np.savez_compressed, B=rows),
    "mat": lambda rows: saved(scipy.io.savemat, {"B": rows, "note": "text"}, do_compression=True),
    "sparse mat": lambda rows: saved(scipy.io.savemat, {"B": scipy.sparse.csc_array(np.array(rows, float))}),
    "hdf5 mat": hdf5_mat,
    "xlsx": lambda rows: workbook(
        notes=[["About"]], data=[["# Title: 2026-01-05"], [], *([None, *row] for row in rows)]
    ),
}
FORMS = TEXT_FORMS | MACHINE_FORMS


def matrices(entries):
    # The corner is never 0 or 1, which could begin pandas' numbering.
    rows = st.integers(2, 6).flatmap(
        lambda m: st.lists(st.lists(entries, min_size=m, max_size=m), min_size=2, max_size=5)
    )
    return rows.map(lambda each: [[7, *each[0][1:]], *each[1:]])


SMALL = matrices(st.integers(-5000, 5000)) | matrices(st.integers(-(10**6), 10**6).map(lambda x: x / 64))


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=25)
@given(rows=SMALL)
def test_every_form_reads_like_the_clean_file(read, form, rows):
    assert read(FORMS[form](rows), "M.TXT").tolist() == rows


@pytest.mark.parametrize("form", TEXT_FORMS)
@settings(max_examples=10)
@given(rows=matrices(st.integers(-(2**300), 2**300) | st.integers(2**53, 2**64)))
def test_wide_integers_stay_exact(read, form, rows):
    assert read(FORMS[form](rows)).tolist() == rows


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("scale", [1, 1 / 64])
def test_long_tables_read_the_same_way(read, rng, form, scale):
    rows = (rng.integers(2, 9000, (260, 3)) * rng.choice([-1, 1], (260, 3)) * scale).tolist()
    assert read(FORMS[form](rows)).tolist() == rows


@pytest.mark.parametrize(
    ("last", "outcome"),
    [
        (f"{2**53 + 1},0.5", [2**53 + 1, 0.5]),
        (f"{2**70 + 1},5", [2**70 + 1, 5]),
        ("1/4,2.5", [0.25, 2.5]),
        ("2.5,3", [2.5, 3]),
        ("nan,1", "line 301, column 1: 'nan' is not a finite"),
        ("1_0,1", "line 301, column 1"),
        ("4,", "line 301, column 2: the cell is empty"),
        ("4,5,6", "line 301: has 3 numbers"),
    ],
)
def test_the_end_of_a_long_table_is_read_as_carefully_as_its_start(read, last, outcome):
    if isinstance(outcome, str):
        with pytest.raises(InputError, match=outcome):
            read("3,4\n" * 300 + last)
    else:
        assert read("3,4\n" * 300 + last)[-1].tolist() == outcome


COMPLEX = np.array([[1 + 2j, -0.5j], [3, -4.25 - 10j]])


@pytest.mark.parametrize(
    "content",
    [
        "1+2i,-0.5i\n3,-4.25-10i",
        "(1+2j) (-0-0.5j)\n(3+0j) (-4.25-10j)",
        "1+2j;-0,5j\n3;-4,25-10j",
        "H =\n\n   1.0e+01 *\n\n   0.1000 + 0.2000i   0.0000 - 0.0500i\n   0.3000 + 0.0000i  -0.4250 - 1.0000i\n",
        "[1 + 2*I, -0.5*I; 3, -4.25 - 10*I]",
        str(COMPLEX),
        repr(COMPLEX.astype(np.complex64)),
        str(COMPLEX.tolist()),
        saved(np.savetxt, COMPLEX),
        saved(scipy.io.savemat, {"H": COMPLEX}),
        hdf5_mat(COMPLEX.view([("real", float), ("imag", float)])),
        workbook(a=[["1+2i", "-0.5i"], [3, "-4.25-10i"]]),
    ],
    ids=itertools.count(),
)
def test_complex_numbers(read, content):
    assert (read(content) == COMPLEX).all()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("B =\n\n   1.0e+03 *\n\n    1.2340         0\n   -0.0005    2.0000\n", [[1234, 0], [-0.5, 2000]]),
        ("B =\n\n Columns 1 and 2:\n\n 5 2\n\n Column 3:\n\n 7\n", [[5, 2, 7]]),
        ("B =\n 1.0e+02 *\n Column 1\n 5\n Column 2\n 0.25\n", [[500, 25]]),
        ("sep=;\n1,5\n2,25", [[1.5], [2.25]]),
        ("[5 2\n 3 4]", [[5, 2], [3, 4]]),
        (str(np.arange(100, 136)), list(range(100, 136))),
        (repr(np.arange(100, 136.0)), list(range(100, 136))),
        (str(np.arange(8).reshape(2, 2, 2)), np.arange(8).reshape(2, 2, 2).tolist()),
        ("(1, 2, 3)", [1, 2, 3]),
        ("5\t\t2\n30000000\t4\n", [[5, 2], [30000000, 4]]),
        ("Exported,2026-01-05\nRows,2\n\n5,2,3\n4,5,6", [[5, 2, 3], [4, 5, 6]]),
        ("x,y\n[m],-\n5,2\n3,4", [[5, 2], [3, 4]]),
        ("```\n5 2\n3 4\n```", [[5, 2], [3, 4]]),
        ('"","V1","V2"\n"1",5,2\n"2",3,4', [[5, 2], [3, 4]]),
        ("2026-01-05 12:00:01,5,2\n2026-01-05 12:00:02,3,4", [[5, 2], [3, 4]]),
        ("0.0,1.0,2.0\n3,4,5", [[0, 1, 2], [3, 4, 5]]),
        (f"{10**30 + 1}.0 1", [[10**30 + 1, 1]]),
        ("9" * 5000, [[10**5000 - 1]]),
    ],
    ids=itertools.count(),
)
def test_printed_forms(read, content, expected):
    assert read(content).tolist() == expected


def test_a_file_that_matlab_wrote():
    assert np.allclose(File(str(shared("data/matlab_hdf5.mat"))).array(), [np.arange(9) * np.pi / 4])


def zip_bomb():
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("a.npy", "small")
        archive.filelist[0].file_size = 2**31 - 1
    return stream.getvalue()


REFUSED = [
    ("", "is empty"),
    ("x,y\n", "holds no numbers"),
    ("1,2,3\n4,,6", "line 2, column 2: the cell is empty"),
    (",2,3\n4,5,6", "line 1, column 1: the cell is empty"),
    ("4\t\t3\n\t5\t6", "line 1, column 2: the cell is empty"),
    ("x,y,z\n4,2,\n4,5,", "line 2, column 3: the cell is empty"),
    ("1,2,3\n4,5", "line 2: has 2 numbers, but line 1 has 3"),
    ("1,2x,3\n4,5,6", "line 1, column 2: '2x' is not a number"),
    ("l,2\n4,5", "line 1, column 1"),
    ("l,2\n4,5\n6,7", "line 1, column 1"),
    ("about 1 2 3\n4 5 6", "line 1, column 1"),
    ("a,oops,2\nb,4,5", "line 1, column 2"),
    ("1.5x\n2\n3", "line 1"),
    ("[x 2]\n[4 5]", "line 1: 'x'"),
    ("sep=|\n#N/A|2\n4|5", "line 2, column 1"),
    ("5,2,x", "line 1, column 3"),
    ("5,2,3\n4,5,x", "line 2, column 3"),
    ("5,2,good\n4,x,good", "line 2, column 2"),
    ("#DIV/0!,2\n4,5", "line 1, column 1"),
    ("4,5\n#N/A,2", "line 2, column 1"),
    ("nan,nan\n4,5", "not a finite number"),
    ("1 2 5 %\n4 5 6 %", "'%' is not a number"),
    ("1e999,2", "not a finite number"),
    ("1/0,2", "not a number"),
    ('"1,234",5\n6,7', "write it as 1234 or 1.2340"),
    ("1.234;5\n6;7", "write it as 1234 or 1.2340"),
    ('"1,234",5.5', "does not go with"),
    ("1.234,5;2\n3;4", "thousands"),
    ("1\u00a0234 5", "thousands"),
    ("1,05\n2,50", "decimal mark"),
    ("0,1,2\n0.5,1.5,2.5", "pandas' header"),
    ("0,0.5,1.5\n1,2.5,1\n2,3,4\n3,1,1", "pandas' index"),
    (str(np.eye(40)), "left out"),
    (repr(np.arange(2000)), "left out"),
    ("[[1 2]\n[3 4", "line 2: its '\\[' is never closed"),
    ("[[1 2]\n[3 4]", "line 1: its '\\[' is never closed"),
    ("[[1 2]\n[3]]", "ragged"),
    ("[1,,2]", "the cell is empty"),
    ('{"a": [1, null]}', "at index 1"),
    ('{"a": [1, 2', "not valid JSON"),
    ('{"a": [1], "a": [2]}', "twice"),
    ("A =\n 1 2\nB =\n 3 4", r"several arrays \(A, B\)"),
    ("B =\n Columns 1 through 2\n 1 2\n 3 4\n Column 3\n 5\n", "cut short"),
    ("[" * 100_000, "nested deeper"),
    ("[" * 20 + "1" + "]" * 20, "nested deeper"),
    ("1" * 20_001, "20,000 digits"),
    (b"\x80\x04\x95\x05\x00\x00\x00K\x01.", "neither text"),
    ("1,2".encode("utf-16")[:-1], "cut short"),
    (saved(np.save, np.eye(9))[:-8], "cut short"),
    (saved(np.save, np.array([2**70], object)), "pickled"),
    (saved(np.save, np.array([1, np.nan])), "nan at index 1"),
    (saved(np.save, np.eye(2)).replace(b"(2, 2), }" + b" " * 10, b"(2, 99999999999), }"), "above the limit"),
    (saved(np.savez, one=1, two=2), r"several arrays \(one, two\)"),
    (saved(np.savez, one=np.eye(9))[:-30], "cut short"),
    (saved(scipy.io.savemat, {"B": np.eye(9)})[:-30], "cut short"),
    (hdf5_mat(np.eye(9))[:-30], "cut short"),
    (zip_bomb(), "unpacks to a size above the limit"),
    (workbook(a=[[5, 2], ["=1+1", "=2+2"]]), "line 2, column 1"),
    (workbook(a=[[5, 2]], b=[[3, 4]]), r"several arrays \(a, b\)"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[f"{i}" for i in range(len(REFUSED))])
def test_what_is_broken_or_ambiguous_gets_one_line(read, content, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(content)
    assert "m.csv: " in str(caught.value)
    assert "\n" not in str(caught.value)


def test_a_mat_file_that_crashes_scipy_s_reader(read):
    content = bytearray(saved(scipy.io.savemat, {"B": np.eye(2)}))
    content[177] = 0xFF  # in the type of the numbers
    with pytest.raises(InputError, match="is damaged"):
        read(bytes(content))


def test_a_file_above_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(600 << 20)
    with pytest.raises(InputError, match="512 MiB"):
        File(str(tmp_path / "huge.csv"))


def test_numbering_is_never_data_in_silence(read):
    assert read("0,1\n5,6\n7,8", numbering="skip").tolist() == [[5, 6], [7, 8]]
    assert read("0,1\n5,6\n7,8", numbering="keep").tolist() == [[0, 1], [5, 6], [7, 8]]
    assert read("0,5\n1,7\n2,9", numbering="skip").tolist() == [[5], [7], [9]]
    with pytest.warns(ReadingWarning, match="pandas"):
        assert read("0,1\n1,0").tolist() == [[0, 1], [1, 0]]


def test_an_array_is_picked_by_name(read):
    assert read(saved(np.savez, one=[1], two=[2]), "a:b.npz", ":two").tolist() == [2]
    assert read("u_1,u_2\n0,6\n1,6\n2,6", pick=":u").shape == (3, 2)
    assert read("x,y_1,y_2\n5,6,7", pick=":y").tolist() == [[6, 7]]
    with pytest.raises(InputError, match="no array named 'three'; it holds one, two"):
        read(saved(np.savez, one=[1], two=[2]), "m.npz", ":three")


PIECES = [
    *"0123456789.,;:+-/*()[]{}\"'#%=eEdDij \t\n",
    "\r\n",
    "−",
    "nan",
    "...",
    "array(",
    "B =\n",
    "Column 1\n",
    "sep=",
]


def survives(read, content):
    with warnings.catch_warnings(action="ignore"):
        try:
            return read(content).size > 0
        except InputError as error:  # and from a check of ours, not from the net under the libraries
            return "cut short (" not in str(error)


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join) | st.text(max_size=20))
def test_random_text_gives_a_result_or_an_input_error(read, text):
    assert survives(read, text)


@settings(max_examples=1000)
@given(form=st.sampled_from(list(TEXT_FORMS)), rows=SMALL, data=st.data())
def test_damaged_text_gives_a_result_or_an_input_error(read, form, rows, data):
    content = TEXT_FORMS[form](rows)
    content = content.encode() if isinstance(content, str) else content
    start = data.draw(st.integers(0, len(content)))
    patch, cut = data.draw(st.sampled_from(["", *PIECES])).encode(), data.draw(st.sampled_from([0, 1, 3, 999]))
    assert survives(read, content[:start] + patch + content[start + cut :])


@pytest.mark.parametrize("suffix", [".csv", ".json", ".npz", ".MAT"])
def test_what_is_written_reads_back(tmp_path, rng, suffix):
    fields = {
        "real": rng.standard_normal((3, 2)) * 10.0 ** rng.integers(-200, 200, (3, 2)),
        "wide": np.array([[2**200 + 1, -3]] * 3, object),
        "whole": np.array([[2**62 + 1, -3]] * 3),
        "waves": rng.standard_normal((3, 2)) + 1j * rng.standard_normal((3, 2)),
        "exact": np.array([[True], [False], [True]]),
    }
    for name, value in fields.items():
        write_result(tmp_path / f"out{suffix}", Result(fields, (3,)))
        assert File(f"{tmp_path}/out{suffix}:{name}").array().tolist() == value.tolist()


def test_a_failed_write_leaves_the_old_file(tmp_path):
    class Unwritable:
        def __str__(self):
            raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(InputError, match="No space left"):
        write_result(tmp_path / "out.csv", Result({"x": np.array([1, Unwritable()])}, (2,)))
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("out.csv", "old")]
