import contextlib
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import creditpde as cp

LABELS = ["AA", "BBB", "CCC", "D"]
P = np.array([[0.9, 0.08, 0.02, 0], [0.05, 0.85, 0.075, 0.025], [0, 0.125, 0.675, 0.2], [0, 0, 0, 1]])


def text(values=P, separator=",", rows=LABELS, columns=LABELS, number="{:g}".format):
    lines = [[*[""] * bool(rows), *columns]] if columns else []
    lines += [[*rows[i : i + 1], *map(number, row)] for i, row in enumerate(values)]
    return "".join(separator.join(line) + "\n" for line in lines)


WITHDRAWN = np.insert(P[:3] * 0.8, 1, 0.2, axis=1)
SAVED = {
    "plain": (text(), None),
    "tabs": (text(separator="\t"), None),
    "percent": (text(100 * P), "percent"),
    "percent signs": (text(100 * P, number="{:g}%".format), "percent"),
    "counts": (text(P * [[200], [440], [80], [7]], number="{:.0f}".format), "counts"),
    "no default row": (text(P[:3]), "absorbing"),
    "header only": (text(rows=[]), None),
    "row labels only": (text(columns=[]), None),
    "transposed": (text(P.T), "transposed"),
    "decimal commas": (text(separator=";").replace(".", ","), "decimal commas"),
    "withdrawn": (text(WITHDRAWN, columns=["AA", "NR", *LABELS[1:]]), "withdrawn"),
    "default first": (text(np.roll(P, 1, (0, 1)), rows=["D", *LABELS[:3]], columns=["D", *LABELS[:3]]), "moved"),
    "columns reversed": (text(P[:, ::-1], columns=LABELS[::-1]), "different orders"),
    "rows reversed": (text(P[::-1], rows=LABELS[::-1]), "different orders"),
    "pasted": (
        "Table 3: Average transitions, 1990-2020 (%)\n\n"
        + text(100 * P, "   ", number=lambda x: f"{x:.1f}" if x else "–")
        + "\nSource: an agency, 2021.\n",
        "dashes",
    ),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_matrix(form, encoding, tmp_path):
    content, note = SAVED[form]
    (tmp_path / "m.csv").write_bytes(content.replace("\n", "\r\n").encode(encoding))
    with pytest.warns(cp.ModelWarning) if form == "withdrawn" else contextlib.nullcontext():
        read = cp.read_transition_matrix(tmp_path / "m.csv")
    np.testing.assert_allclose(read.probabilities, P, atol=1e-14)
    assert set(read.labels) == set(LABELS) and read.labels[-1] == "D"
    assert note is None or note in " ".join(read.notes)


def test_workbooks_frames_and_arrays(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["One-year transitions"],
        [],
        [None, *LABELS],
        *([k, *r] for k, r in zip(LABELS, P.tolist(), strict=True)),
    ]:
        book.active.append(row)
    book.save(tmp_path / "m.xlsx")
    for source in (tmp_path / "m.xlsx", pd.DataFrame(P, LABELS, LABELS), P, P.tolist()):
        np.testing.assert_allclose(cp.read_transition_matrix(source).probabilities, P, atol=1e-14)


def test_another_absorbing_state_stays():
    values = [[0.8, 0.15, 0.05], [0, 1, 0], [0, 0, 1]]
    labels = ["A", "Repaid", "D"]
    chain = cp.RatingChain.from_matrix(text(values, rows=labels, columns=labels))
    assert chain.default_probability(500).value == pytest.approx([0.25, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text().replace("0.85", "0.58"), r"BBB \(line 3\) sums to 73%.*rescale"),
        (text().replace("0.85", "O.85"), "line 3.*'O.85'"),
        (text().replace("0.85", "-0.85"), "line 3.*negative"),
        (text(separator=" ").replace(" 0.075", ""), "line 3.*3 numbers"),
        (text() + "\n" + text(), "2 blocks"),
        (text(rows=["AA", "AA2", "AA2", "D"]), "twice"),
        ("only words\nhere\n", "no rows of numbers"),
    ],
)
def test_a_fault_is_named(content, cause):
    with pytest.raises(cp.InputError, match=cause):
        cp.read_transition_matrix(content)


def test_rescaling_is_asked_for_and_noted():
    with pytest.warns(cp.ModelWarning, match="scaled to 100%"):
        read = cp.read_transition_matrix(text(P * [[1], [0.9], [1], [1]]), rescale=True)
    assert np.allclose(read.probabilities, P) and "as asked" in " ".join(read.notes)


def test_a_large_file_is_refused(tmp_path):
    (tmp_path / "big.csv").write_bytes(b"0," * 3_000_000)
    with pytest.raises(cp.InputError, match="5,000,000 bytes"):
        cp.read_transition_matrix(tmp_path / "big.csv")


def test_the_command_prints_the_cleaning_the_generator_and_the_table(run, tmp_path):
    (tmp_path / "m.csv").write_text(text(100 * P[:3]))
    status, output = run(f"ratings {tmp_path}/m.csv --horizon 1 5 10")[:2]
    assert status == 0 and all(word in output for word in ("percent", "Generator", "No exact generator", "spread"))
    rows = json.loads(run(f"ratings {tmp_path}/m.csv --horizon 2 --method discrete --format json")[1])["results"]
    assert [row["default_probability"] for row in rows] == pytest.approx((P @ P)[:3, -1])


def test_labels_stay_text(run, tmp_path):
    labels = ["=1+1", "<b>x</b>", "\x1b[31m", "D"]
    (tmp_path / "m.csv").write_text(text(rows=labels, columns=labels))
    assert "\n'=1+1," in run(f"ratings {tmp_path}/m.csv --format csv")[1]
    assert "\x1b" not in run(f"ratings {tmp_path}/m.csv")[1]


SMALL = [[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0, 0, 1]]


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    ("content", "note"),
    [
        (
            "Count of id,Column Labels,,,\nRow Labels,A,B,D,Grand Total\n"
            "A,180,16,4,200\nB,15,120,15,150\nGrand Total,195,136,19,350\n",
            "Grand Total",
        ),
        (",A,B,D,Razem\nA,180,16,4,200\nB,15,120,15,150\nRazem,195,136,19,350\n", "Razem"),
        ("From,Number of issuers,A,B,D\nA,812,90,8,2\nB,455,10,80,10\n", "Number of issuers"),
        ("from,Cohort size,A,B,D,Upgrade\nA,300,**270**,24,6,0\nB,200,20,**160**,20,20\n", "'Cohort size', 'Upgrade'"),
        (",From,A,B,D\n0,A,0.9,0.08,0.02\n1,B,0.1,0.8,0.1\n2,D,0.0,0.0,1.0\n", "column '1'"),
        ("Year,From,Grade,A,B,Default (D)\n2030,A,Upper 3,90,8,2\n2030,B,Lower 3,10,80,10\n", "'Year', 'Grade'"),
        ("From,A,B,D\nA,90,8,2\n,(1.2),(0.9),(0.3)\nB,10,80,10\n,(2.2),(3.1),(1.5)\n", "lines 3, 5"),
    ],
)
def test_columns_and_rows_that_are_no_states(content, note, separator):
    read = cp.read_transition_matrix(content.replace(",", separator))
    assert read.probabilities == pytest.approx(np.array(SMALL)) and note in " ".join(read.notes)


@pytest.mark.parametrize("separator", [",", ";", "  "])
@pytest.mark.parametrize(
    ("content", "warning", "first", "last"),
    [
        (
            "From,AA,A,B,C,D\nAA,92,8,<0.01,< 0.01,<0.01\nA,3,88,7,1.5,0.5\nB,0.5,5,84.5,7,3\nC,0.1,0.9,9,75,15\n",
            "'<",
            [0.92, 0.08, 0, 0, 0],
            0.15,
        ),
        ("From,A,B,Default,Withdrawn(WR)\nA,85,8,2,5\nB,9,72,9,10\n", "withdrawn", np.array([85, 8, 2]) / 95, 0.1),
        ("From,A,B,N.R.,Default\nA,85,8,5,2\nB,9,72,10,9\n", "withdrawn", np.array([85, 8, 2]) / 95, 0.1),
        ("From,A,B,SD,D\nA,90,8,1.5,0.5\nB,10,78,8,4\n", "'SD' were counted", SMALL[0], 0.12),
        ("From,A,B,D,RD\nA,90,8,1.5,0.5\nB,10,78,8,4\nD,0,0,100,0\n", "were counted", SMALL[0], 0.12),
    ],
)
def test_what_changes_a_number_is_a_warning(content, warning, first, last, separator):
    with pytest.warns(cp.ModelWarning, match=warning):
        read = cp.read_transition_matrix(content.replace(",", separator))
    assert read.probabilities[0] == pytest.approx(first) and read.probabilities[-2, -1] == pytest.approx(last)


def test_empty_cells_in_a_file_and_in_a_frame():
    content = ",AAA,AA,A,B,D\nAAA,100,,,,\nAA,,90,10,,\nA,,5,85,9,1\nB,,1,9,85,5\n"
    for source in (content, pd.read_csv(io.StringIO(content), index_col=0)):
        assert cp.read_transition_matrix(source).probabilities[:2].tolist() == [[1, 0, 0, 0, 0], [0, 0.9, 0.1, 0, 0]]
    assert cp.read_transition_matrix(",A,B,D\nA,90,10,\nB,20,80,\n").labels == ("A", "B", "D")


@pytest.mark.parametrize(
    "content",
    [
        "Horizon,From,A,B,D\n1,A,90,8,2\n1,B,10,80,10\n2,A,81.8,13.6,4.6\n2,B,17,64.8,18.2\n",
        "From,Years,A,B,D\nA,1,90,8,2\nA,2,81.8,13.6,4.6\nB,1,10,80,10\nB,2,17,64.8,18.2\n",
        "Horizon,From,A,B,D\n1Y,A,90,8,2\n,B,10,80,10\n2Y,A,81.8,13.6,4.6\n,B,17,64.8,18.2\n",
        "Horizon From A B D\n1 A 90 8 2\n1 B 10 80 10\n2 A 81.8 13.6 4.6\n2 B 17 64.8 18.2\n",
    ],
)
def test_a_column_of_horizons_parts_the_matrices(content):
    with pytest.raises(cp.InputError, match=r"2 blocks.*block=1 to 2"):
        cp.read_transition_matrix(content)
    assert cp.read_transition_matrix(content, block=2).probabilities[:2] == pytest.approx((np.array(SMALL) @ SMALL)[:2])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("From,A,B,D\nA,90,8,2\nB,10,80,#DIV/0!\n", "line 3: '#DIV/0!'"),
        ("From A B D\nA 90 8 2\nB 10 80 #DIV/0!\n", "line 3: '#DIV/0!'"),
        ("From,A,B,C,D\nA,90,n/a,n/a,n/a\nB,10,80,5,5\nC,0,10,80,10\n", "line 2: 'n/a'"),
        ("From,A,B,C,D\nA,#REF!,#REF!,#REF!,#REF!\nB,10,80,5,5\nC,0,10,80,10\n", "line 2: '#REF!'"),
        ("From,A,B,D\nA,190,8,n/a\nB,10,60,n/a\n", "line 2: 'n/a'"),
        ("From,A,B,C,D\nB,10,80,5,5\nC,0,10,80,10\n", "rating 'A' but no row"),
        ("From,A,B,D\nA,90,8,2\nB,10,70,10\n", "sums to 90%"),
        ("From,X,Y,Z\n1st,90,8,2\n2nd,10,~80,10\n", "line 3: '~80'"),
        ("From;A;B;D\nA;1.200;35;4\nB;40;700;20\n", "'1.200' is ambiguous"),
    ],
)
def test_no_row_or_cell_is_lost_in_silence(content, cause):
    with pytest.raises(cp.InputError, match=cause):
        cp.read_transition_matrix(content)


def test_a_chain_on_the_command_line(run, tmp_path):
    path, line = (
        tmp_path / "matrix (1).csv",
        "price jarrow-lando-turnbull --rating A --maturity 1 --format json --chain",
    )
    path.write_text("from,A,B,D\nA,90,8,2\nB,10,80,10\n")
    status, out, err = run(f"{line} '{path}'")
    assert status == 0 and json.loads(out)["results"][0]["survival"] == pytest.approx(0.98, abs=1e-6)
    assert "matrix (1).csv: the entries are in percent" in err
    path.write_text(2 * path.read_text())
    assert "read_transition_matrix(FILE, block=1)" in run(f"{line} '{path}'")[2]
    assert run(f"""{line} 'read_transition_matrix("{path}", block=2)'""")[1] == out
    assert "--block 1 to 2" in run(f"ratings '{path}'")[2]


def test_metadata_above_unlabelled_blocks():
    content = "From,To,Periods,Tenor,Tenor\n2,3,2,1,2\n90,8,2,,\n10,80,10,,\n81.8,13.6,4.6,,\n17,64.8,18.2,,\n"
    read = cp.read_transition_matrix(content + "75,17.4,7.6,,\n22,53,25,,\n", block=1, labels=["A", "B", "D"])
    assert read.probabilities == pytest.approx(np.array(SMALL))


MOVES = "A,A,90\nA,B,8\nA,D,2\nB,A,5\nB,B,40\nB,D,5\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("from,to,count\n" + MOVES, {}),
        ("Var1,Var2,Freq\n" + MOVES, {}),
        (MOVES, {}),
        ("n,to,from\n5,D,B\n40,B,B\n5,A,B\n2,D,A\n8,B,A\n90,A,A\n", {}),
        ("from,to,probability\nA,A,.9\n,B,.08\n,D,.02\n,Total,1\nB,A,.1\n,B,.8\n,D,.1\n", {}),
        (
            "year,from,to,count\n2029,A,A,7\n2029,A,D,1\n" + MOVES.replace("\n", "\n2030,")[:-5].join(["2030,", ""]),
            {"block": 2},
        ),
    ],
)
def test_a_list_of_moves(text, options):
    read = cp.read_transition_matrix(text, **options)
    assert read.labels == ("A", "B", "D") and read.probabilities == pytest.approx(np.array(SMALL))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from,to,count\n" + MOVES + "A,B,1\n", "line 8: the move from A to B is also on line 3"),
        ("from,to,count\n" + MOVES.replace("90", "n/a"), "line 2: 'n/a' stands"),
        ("from,to,count\n" + MOVES.replace("90", ""), "line 2: '' stands"),
        ("from,to,count\nA,A,9\nA,B,1\nA,D,1\n", "'B' but no row"),
        ("id,date,rating\n1,2029-12-31,A\n1,2030-12-31,B\n", "rating histories.*from_histories"),
        ("ID,Time,State\n1,0,0\n1,1,1\n2,0,0\n", "rating histories"),
    ],
)
def test_lists_that_are_no_matrix(text, cause):
    with pytest.raises(cp.InputError, match=cause):
        cp.read_transition_matrix(text)


def test_a_sorted_list_of_moves_and_one_that_ends_before_it_starts():
    moves = pd.DataFrame({"prev_rating": list("AABB"), "rating": list("ABBD"), "count": [90, 10, 80, 20]})
    for source in moves.sort_values("count"), moves[["rating", "prev_rating", "count"]]:
        found = cp.read_transition_matrix(source).probabilities
        assert found == pytest.approx(np.array([[0.9, 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]]))


def test_a_pivot_whose_rows_are_some_of_its_numbered_columns():
    pivot = pd.DataFrame([[21, 159, 20], [2, 8, 40]], index=pd.Index([2, 3], name="from"), columns=[2, 3, 5])
    assert cp.read_transition_matrix(pivot[::-1]).probabilities[:2] == pytest.approx(pivot.to_numpy() / [[200], [50]])


@pytest.mark.parametrize(
    "source, cause",
    [
        ("from (%),A,B,C,D\nA,90,8,1,1\nB,10,70,10,1\nC,1,10,60,19\n", "sums to 91%"),
        ("from,to,probability\nA,B,8\nA,D,2\nB,A,10\nB,D,5\n", "sums to 150%"),
        ("from,to,count\nA,A,80\nA,B,10\nB,D,7\nB,,5\n", "line 5: this move lacks a rating"),
    ],
)
def test_whole_percentages_are_no_counts_and_an_empty_rating_repeats_nothing(source, cause):
    with pytest.raises(cp.InputError, match=cause):
        cp.read_transition_matrix(source)


@pytest.mark.parametrize(("header", "cause"), [("from,to,count\n", "'200' stands beyond"), ("", "fewer numbers")])
def test_a_count_with_an_unquoted_comma_is_refused(header, cause):
    with pytest.raises(cp.InputError, match=f"line 2: .*{cause}"):
        cp.read_transition_matrix(f"{header}A,A,1,200\nA,B,80\nA,D,20\nB,A,5\nB,B,40\nB,D,5\n")


def test_the_row_names_that_r_leaves_after_filtering_are_no_column():
    moves = "from,to,count\n2,A,A,90\n3,A,D,10\n7,B,A,20\n11,B,B,30\n"
    assert cp.read_transition_matrix(moves).probabilities[:2] == pytest.approx(np.array([[0.9, 0, 0.1], [0.4, 0.6, 0]]))
    histories = "id,date,rating\n2,1,2020-12-31,A\n3,1,2021-12-31,D\n9,2,2020-12-31,A\n12,2,2021-12-31,A\n"
    assert cp.RatingChain.from_histories(histories).matrices[0][0] == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(("title", "names"), [("", "pqrs"), ("Report,,desk\n", [""] * 4)])
def test_histories_with_words_for_row_names_or_a_second_row_of_headings(title, names):
    rows = ["1,2020-12-31,A", "1,2021-12-31,D", "2,2020-12-31,A", "2,2021-12-31,A"]
    text = f"{title}id,date,rating\n" + "".join(f"{n},{row}\n".lstrip(",") for n, row in zip(names, rows, strict=True))
    chain = cp.RatingChain.from_histories(text, columns=["id", "date", "rating"])
    assert chain.matrices[0][0] == pytest.approx([0.5, 0.5])
