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
