"""The user's tables of text, as people save and type them."""

from pathlib import Path

import pytest

import parnlse as pn
from parnlse.files.arrays.blocks import read_block
from parnlse.files.arrays.table_files import read_table
from parnlse.numerics.parallel.world import ALONE


def column(text, name="", encoding="utf-8"):
    Path("table.txt").write_bytes(text.encode(encoding))
    return list(read_block(f"table.txt{name}", pn.Grid(1.5, 3, ALONE)))


@pytest.mark.parametrize(
    ("text", "name", "encoding"),
    [
        ("1.5\n-2\n3e-1\n", "", "utf-8"),
        ("1.5 -2 0.3", "", "utf-8"),
        ("V x\n1.5 -1.5\n-2 -0.5\n0.3 0.5\n", "", "utf-8"),
        ("# x V\n-1.5 1.5\n-0.5 -2 # a note\n\n0.5 3.0D-1\n", "", "utf-8"),
        ('My trap\r\n"x","V"\r\n-1.5,1.5\r\n-0.5,-2\r\n0.5,0.3\r\n,\r\n', "", "utf-8-sig"),
        ("x;V\n-1,5;1,5\n-0,5;−2\n0,5;0,3\n", "", "utf-16"),
        ("x\tV\tW\n-1.5\t7\t1.5\n-0.5\t7\t-2\n0.5\t7\t0.3\n", ":W", "cp1252"),
        ("0 1.5\n1 -2\n2 0.3\n", ":2", "utf-8"),
        ("x (µm);V (µK)\n-1,5;1,5\n-0,5;-2\n0,5;0,3\n", ":V (µK)", "cp1252"),
        ("x (µm);V\n-1,05;1,5\n-0,35;-2\n0,35;0,3\n", "", "utf-16-le"),
        ("# Ловушка\n-1.5 1.5\n-0.5 -2\n0.5 0.3\n", "", "cp1251"),
    ],
)
def test_text_columns(text, name, encoding):
    assert column(text, name, encoding) == [1.5, -2, 0.3]


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("-1,5 1,5\n-0,5 -2\n0,5 0,3\n", ":2"),
        ("-1,5\t1,5\n-0,5\t-2\n0,5\t0,3\n", ""),
        ('x,V\n"-1,5","1,5"\n"-0,5",-2\n"0,5","0,3"\n', ":V"),
        ("1,5\n-2\n0,3\n", ""),
        ("V\n1,500\n-2,000\n0,300\n", ":V"),
        ("x|V\n-1.5|1.5\n-0.5|-2\n0.5|0.3\n", ""),
        ("-1.5\t1.5\n-0.5\t\t-2\n0.5\t\t0.3\n", ":2"),
        ("\t-1.5\t\t7\t\t1.5\n\t-0.5\t\t7\t\t-2\n\t0.5\t\t7\t\t0.3\n", ":3"),
        ("Trap 3 May\nx W V\n-1.5 7 1.5\n-0.5 7 -2\n0.5 7 0.3\n", ":3"),
        ("tilt,V\n-3,1.5\n-1,-2\n1,0.3\n", ":V"),
        ('"-1,5" "1,5"\n"-0,5" "-2"\n"0,5" "0,3"\n', ""),
        ("-1.5 150% ok\n-0.5 -200% ok\n0.5 30% ok\n", ""),
        ("x\tV\tnote\n\t-1.5\t1.5\ta\n\t-0.5\t-2\tb\n\t0.5\t0.3\tc\n", ":V"),
        ("position (um),V\n-0.35,-2\n0.35,0.3\n-1.05,1.5\n", ":V"),
        ("x,V [1]\n-1.5,1.5\n-0.5,-2\n0.5,0.3\n", ":V [1]"),
        ("x,V\n-1.5,150%\n-0.5,-200%\n0.5,30%\n", ""),
        ("x;V (%)\n-1,5;150 %\n-0,5;-200 %\n0,5;30,0 %\n", ":V"),
        ("% x V\n-1.5 1.5% a note\n-0.5 -2 % 7\n0.5 0.3\n", ":V"),
        ("-1.5,,1.5,7\n-0.5,,-2,7\n0.5,,0.3,7\n", ":3"),
        (",x,V\n,-1.5,1.5\n,-0.5,-2\n,0.5,0.3\n", ":3"),
        ("x,W,V\n-1.5,,1.5\n-0.5,#N/A,-2\n0.5,7,0.3\n", ":V"),
        (",x,V nK\n0,-1.5,1.5\n1,-0.5,-2\n2,0.5,0.3\n", ":V nK"),
        (",x,V\n2,0.5,0.3\n0,-1.5,1.5\n1,-0.5,-2\n", ""),
        (",0\n0,1.5\n1,-2\n2,0.3\n", ""),
        ('"x" "V"\n"1" -1.5 1.5\n"2" -0.5 -2\n"3" 0.5 0.3\n', ":V"),
        ("x,V\n0,1.5\n1,-2\n2,0.3\n", ":V"),
        ("x [um] V [nK]\n-1.5 1.5\n-0.5 -2\n0.5 0.3\n", ":V [nK]"),
        ("# x V\n-1.5,1.5\n-0.5,-2\n0.5,0.3\n", ":V"),
        ("Trap,2024,\nPoints,3,\nx,V,W\num,nK,nK\n-1.5,1.5,7\n-0.5,-2,7\n0.5,0.3,7\nThe end,,\n", ":V"),
        ('x,"V\n(nK)",note\n-1.5,1.5,"run 12, late"\n-0.5,-2\n0.5,0.3,\n', ""),
        ("0.5 0.3\n-0.5 -2\n-1.5 1.5\n", ":2"),
        ("x,V\n0.5,0.3\n-0.5,-2\n-1.5,1.5\n", ""),
        ("x,V\n5,1.5\n4,-2\n3,0.3\n", ":V as stored"),
        ("x,V\n5,1.5\n4,-2\n3,0.3\n", ":as stored"),
        ("5 1.5\n6 -2\n7 0.3\n", ":2"),
    ],
)
def test_text_as_people_save_it(text, name):
    assert column(text, name) == [1.5, -2, 0.3]


@pytest.mark.parametrize(
    "text",
    [
        'x,V\n-1.5,"1,264.5"\n-0.5,"2,000"\n0.5,3\n',
        "x;V\n-1,5;1.264,5\n-0,5;2.000\n0,5;3\n",
        "x;V\n-1,5;1 264,5\n-0,5;2\u00a0000\n0,5;3\n",
        "x;V\n-1.5;1'264.5\n-0.5;2'000\n0.5;3\n",
        "1,264.5\n2,000\n3\n",
    ],
)
def test_thousands_separators(text):
    assert column(text) == [1264.5, 2000, 3]


def test_three_decimals_are_not_thousands():
    assert column("-1,5;1,264\n-0,5;2,000\n0,5;3,500\n") == column("1.264\n2.000\n3.500\n") == [1.264, 2, 3.5]


def test_complex_text_columns():
    assert column("-1.5 1 2\n-0.5 3 4\n0.5 5 6\n", ":2,3") == column("(1+2j)\n3+4i\n5+6j\n") == [1 + 2j, 3 + 4j, 5 + 6j]


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        ("0 1\n1 2\n2 3\n", "", "no column with the grid's points"),
        ("-1.5 1 2\n-0.5 3 4\n0.5 5 6\n", "", r"several arrays \(2, 3\)"),
        ("x,V\n-1.5,\n-0.5,\n0.5,\n", "", "no column of values"),
        ("1\n(2)\n3\n", "", "line 2 is not a row"),
        ("1\n2\n", "", "2 rows of numbers, in lines 1 to 2, but needs one for each of the grid's 3 points"),
        ("1\n2 3\n4\n", "", "line 2 has 2 columns"),
        ("1\nn/a\n4\n5\n", "", "line 2 is not a row of numbers"),
        ("x,V,W\n-1.5,1,7\n-0.5,,7\n0.5,3,7\n", ":V", "line 3, column 2 is empty"),
        ("x,V,W\n-1.5,,7\n-0.5,,7\n0.5,,7\n", ":2", "line 2, column 2 is empty"),
        ("x,V,V\n-1.5,1,7\n-0.5,2,7\n0.5,3,7\n", ":V", "by its number, 2 or 3"),
        ("x,V\n-3,1\n-1,5\n1,2\n", ":V", "x from -3 to 1, but the grid's x runs from -1.5 to 0.5"),
        ("x,V\n-1,1\n0,5\n1,2\n", ":2", "x from -1 to 1, but .* 'table.txt:2 as stored'"),
        ("-3 1 7\n-1 5 7\n1 2 7\n", ":2,3", "column 1 from -3 to 1"),
        ("1,5\n7,25\n0,3\n", ":2", "one column of numbers with commas"),
        ("-1.5\t1,264\n-0.5\t2,000\n0.5\t3\n", "", "'1,264' in line 1, column 2, ',' may be a decimal mark"),
        ("-1,50,1,05\n-0,50,2,00\n0,50,3,00\n", ":2", "commas are both decimal marks and delimiters"),
        ("-1.5\t\t1\t7\n-0.5\t\t2\t7\n0.5\t\t4\t7\n", ":3", "whether empty columns count"),
        (",x,V\n,-1.5,1.5\n,-0.5,-2\n,0.5,0.3\n", ":2", "whether empty columns count"),
        ("-1.5, 1.5;\n-0.5, -2;\n0.5, 0.3;\n", "", "more than one kind of delimiter"),
        ("-1.5,1 nK\n-0.5,2 nK\n0.5,3 nK\n", "", "no column of values"),
        ("-1.5,\n-0.5,\n0.5,\n", "", "no column of values"),
        ('-1.5,1,"\n-0.5,2,"\n0.5,3,\n', "", "quotation mark in line 1 is not closed"),
        ("(2)\n1\n3\n", "", "line 1 is not a row"),
        ("x,V\nnan,1\n-0.5,2\n0.5,3\n", ":V", "not finite in line 2"),
        ("10%\n0.2\n30%\n", "", "use % in all"),
    ],
)
def test_text_that_could_be_misread_is_refused(text, name, words):
    with pytest.raises(pn.InputError, match=words):
        column(text, name)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("t (µs);f\n0;1,5\n1;-2\n2;0,3\n", "µs"),
        ("t,f\nms,a0\n0,1.5\n1,-2\n2,0.3\n", "ms"),
        ("Scattering length (a0),\nt,f\n0,1.5\n1,-2\n2,0.3\n", ""),
        ("# s f\n0 1.5\n1 -2\n2 0.3\n", ""),
        (",0,1\n0,0,1.5\n1,1,-2\n2,2,0.3\n", ""),
    ],
)
def test_the_table_of_a_function(text, unit):
    Path("f.csv").write_bytes(text.encode("cp1252"))
    table = read_table(Path("f.csv"))
    assert (list(table.arguments), list(table.values), table.unit) == ([0, 1, 2], [1.5, -2, 0.3], unit)


@pytest.mark.parametrize("row", ["0,about 1", "about 0,1", "0,n/a", "(1),(2)"])
def test_the_table_of_a_function_loses_no_spoiled_first_row(row):
    Path("f.csv").write_text(f"t,f\n{row}\n1,2\n2,3\n3,5\n")
    with pytest.raises(pn.InputError, match="line 2 is not a row of numbers"):
        read_table(Path("f.csv"))


def test_a_stated_unit_needs_no_units_in_the_case():
    assert column("x (um),V\n-1.05,1.5\n-0.35,-2\n0.35,0.3\n", ":V") == [1.5, -2, 0.3]
