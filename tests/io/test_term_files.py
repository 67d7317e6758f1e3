"""Quotes and curves as people save them. Each is read rightly, or refused by name."""

import csv
import io
import json
import math

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import creditpde as cp


@pytest.mark.parametrize(
    "text",
    [
        "tenor,spread\n5Y,120bp\n6M,0.8%\n1y,95 bps\n",
        "Quotes of today\n\nTenor;Name;CDS (bp)\n6 months;X;80\n1 year;X;95,0\n5 years;X;120\nSource: a dealer\n",
        "spread_pct\tmonths\n0.8\t6\n0.95\t12\n1.2\t60\n",
        "Maturity  Spread (bp)\n0.5   80\n1   95\n5   120\n",
        "6M,80bp\n1Y,95bp\n5Y,120bp\n",
    ],
)
def test_quotes_as_people_write_them(text):
    quotes = cp.read_quotes(text)
    assert (quotes.tenors, quotes.kind) == ((0.5, 1, 5), "cds") and quotes.values == pytest.approx(
        (0.008, 0.0095, 0.012)
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tenor,spread\n1Y,1.2\n2Y,1.5\n", "line 2: 1.2 has no unit"),
        ("tenor,bp\n1Y,12\n12M,15\n", "line 3.*also on line 2"),
        ("tenor,bp\n1Y,12\n2Y,n/a\n", "line 3: the value is 'n/a'"),
        ("tenor,name,spread bp\n1Y,X,n/a\n2Y,X,14\n", "line 2: the value is 'n/a'"),
        ("tenor,bp\n1Y,\n2Y,14\n", "line 2: the value"),
        ("tenor,bp\n1Q,12\n2Y,14\n", "line 2: the tenor"),
        ("tenor,bid bp,ask bp\n1Y,12,13\n", "column="),
    ],
)
def test_a_fault_in_the_quotes_is_named(text, cause):
    with pytest.raises(cp.InputError, match=cause):
        cp.read_quotes(text)


CDS = "cds", (1, 3, 5), (0.0061, 0.0094, 0.0133)
QUOTES = {
    "across": ("Name,1Y,3Y,5Y\nBond Corp,61bp,94bp,133bp\n", None),
    "across with stems": (
        "Date,Ticker,Spread1y,Spread3y,Spread5y,Recovery\n2-Feb-30,X,0.61%,0.94%,1.33%,40%\n",
        "Recovery",
    ),
    "across with a gap": ("Spread (bp),6M,1Y,3Y,5Y\nX,,61,94,133\n", "6M"),
    "across in numbers": ("Tenor (months),12,36,60\nSpread (bp),61,94,133\nRecovery (%),40,40,40\n", "Recovery"),
    "across and aligned": ("Name   1 Yr   3 Yr   5 Yr\nX   61 bp   94 bp   133 bp\n", None),
    "an index": ('"","ttm","spread_bp"\n"1",1,61\n"2",3,94\n"3",5,133\n', "'1'"),
    "an index with no heading": ("ttm,spread_bp\n1,1,61\n2,3,94\n3,5,133\n", "'1'"),
    "an index from 0": ("Unnamed: 0,T,SpreadBps\n0,1,61\n1,3,94\n2,5,133\n", "Unnamed"),
    "months": ("Tenor (M),Spread (bp)\n12,61\n36,94\n60,133\n", None),
    "days in a second row": ("Tenor,Spread\n[days],[bp]\n365,61\n1095,94\n1825,133\n", None),
    "dates beside tenors": (
        "Maturity,Tenor,Spread (bp)\n20310320,1Y,61\n20330320,3Y,94\n20350320,5Y,133\n",
        "Maturity",
    ),
    "years beside tenors": ("Maturity,T,Spread (bp)\n2031,1,61\n2033,3,94\n2035,5,133\n", "Maturity"),
    "an average": ("name,tenor,spread (bp)\nX,1,61\nX,3,94\nX,5,133\nAverage,4,96\n", "line 5"),
    "a firm called Total": ("name,tenor,spread (bp)\nTotal,1,61\nTotal,3,94\nTotal,5,133\n", None),
    "a price in basis points": ("Tenor,Last Price (bp)\n1Y,61\n3Y,94\n5Y,133\n", None),
    "high yield": ("Tenor,High yield CDS spread (bp)\n1Y,61\n3Y,94\n5Y,133\n", None),
    "credit default swaps": ("Tenor,Credit default swap (bp)\n1Y,61\n3Y,94\n5Y,133\n", None),
    "a coupon": ("Tenor,Spread (bp),Coupon\n1Y,61,100\n3Y,94,100\n5Y,133,100\n", "Coupon"),
    "a mid": ("Tenor,Spread (bp),,\n,Bid,Ask,Mid\n1Y,60,62,61\n3Y,93,95,94\n5Y,131,135,133\n", "Ask"),
    "metadata": ("Recovery,40%,Rate,3%\nTenor,bp\n1-year,61\n3-year,94\n5-year,133\nAs of 2030\n", "line 6"),
    "a unit in the title": ("CDS spreads in basis points\nTenor,Senior\n1Y,61\n3Y,94\n5Y,133\n", None),
}


def saved(text, separator, encoding, path):
    rows = list(csv.reader(io.StringIO(text)))
    if separator == ";":
        rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=separator).writerows(rows)
    return path


@pytest.mark.parametrize(
    ("separator", "encoding"), [(",", "utf-8"), (";", "cp1252"), ("\t", "utf-16"), ("|", "utf-8-sig")]
)
@pytest.mark.parametrize("form", QUOTES)
def test_every_layout_gives_the_same_quotes(form, separator, encoding, tmp_path):
    text, note = QUOTES[form]
    quotes = cp.read_quotes(saved(text, separator, encoding, tmp_path / "q.csv"))
    assert (quotes.kind, quotes.tenors) == CDS[:2] and quotes.values == pytest.approx(CDS[2]) and quotes.coupons is None
    assert note is None or note in " ".join(quotes.notes)


@pytest.mark.parametrize(
    ("text", "kind", "values"),
    [
        ("Tenor,Z-spread (bp)\n1Y,(5)\n2Y,20\n", "spread", (-0.0005, 0.002)),
        ("Tenor,Upfront (%),Coupon (bp)\n1Y,-1.5,500\n2Y,2,500\n", "upfront", (-0.015, 0.02)),
        ("Horizon,Cumulative default rate (%)\n1,0.2\n2,0.5\n", "default", (0.002, 0.005)),
        ('Maturity,Equity\n1,"$1,250,000"\n2,"$1,300,000"\n', "equity", (1.25e6, 1.3e6)),
        ("Maturity,Coupon (%),Price (%),Weight\n1,4,99.5,2\n2,5,101,1\n", "price", (0.995, 1.01)),
    ],
)
def test_the_heading_gives_the_kind(text, kind, values):
    quotes = cp.read_quotes(text)
    assert quotes.kind == kind and quotes.values == pytest.approx(values)
    assert (quotes.coupons, quotes.weights) == {"upfront": ((0.05, 0.05), None), "price": ((0.04, 0.05), (2, 1))}.get(
        kind, (None, None)
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Maturity,Spread (bp)\n20310320,61\n20330320,94\n", "dates under 'Maturity'|probably a date"),
        ("Maturity,Spread (bp)\n2031-03-20,61\n2033-03-20,94\n", "dates under 'Maturity'"),
        ("Tenor,Spread (bp)\n180,61\n360,94\n", "days or months"),
        (",x,Spread (bp)\n1,0.5,61\n2,3,94\n", "head one 'tenor'"),
        ("Tenor,Spread (%)\n1Y,0,61\n3Y,0,94\n", "'61' stands beyond the last heading"),
        ("Tenor,Bond yield (%)\n1Y,4.1\n3Y,4.6\n", "subtract the risk-free rate"),
        ("Tenor,Price (%)\n1Y,0.98\n3Y,0.91\n", "no price quote"),
        ("Tenor,Spread (bp)\n1Y,(61)\n", "check its sign"),
        ('Tenor,Spread (bp),Note\n1Y,61,"old\n3Y,94,1\n', "quotation mark"),
        ("Name,1Y,3Y\nX,61bp,94bp\nY,70bp,99bp\n", "rows 'X', 'Y': .* row="),
        ("Tenor,Spread (bp)\n1Y,5M\n", "the value is '5M'"),
    ],
)
def test_quotes_that_cannot_be_right(text, cause):
    with pytest.raises(cp.InputError, match=cause):
        cp.read_quotes(text)


def test_several_issuers():
    text = "name,tenor,bp\nX,1,61\nY,3,99\nX,5,133\n"
    with pytest.warns(cp.ModelWarning, match="'X', 'Y' were taken as one curve"):
        cp.read_quotes(text)
    assert cp.read_quotes(text, row="x").values == pytest.approx((0.0061, 0.0133))
    assert cp.read_quotes("Name,1Y,3Y\nX,61bp,94bp\nY,70bp,99bp\n", row="Y").values == pytest.approx((0.007, 0.0099))


FACTORS = 0.971, 0.912


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Maturity,Discount factor\nyears,decimal\n1,0.971\n3,0.912\n", {}),
        ("T,DF\n1,0.971\n3,0.912\n", {"unit": "decimal"}),
        ("Maturity,DiscountFactor\n1,0.971\n3,0.912\n", {}),
        ("Maturity,Discount factor (decimal)\n0,1\n1,0.971\n3,0.912\n", {}),
        ("Maturity,Discount\n,factor\n1,0.971\n3,0.912\n", {}),
        ("Time to maturity  Discount factor\n1  0.971\n3  0.912\n", {}),
        ("Maturity,Zero price (%)\n1,97.1\n3,91.2\n", {}),
    ],
)
def test_discount_factors(text, options):
    assert cp.read_curve(text, **options).discount(np.array([1, 3])) == pytest.approx(FACTORS)


def test_zero_rates_among_other_things(tmp_path):
    text = "Maturity,Zero coupon yield (%),Par yield (%)\n1,3.1,3.15\n5,3.4,3.31\n"
    assert cp.read_curve(text).rates == pytest.approx((0.031, 0.034)) and "Par yield" in cp.read_curve(text).notes[0]
    frame = pd.DataFrame({"zero rate (%)": [3.1, 3.4]}, pd.Index([1.0, 5.0], name="tenor"))
    assert cp.read_curve(frame).rates == pytest.approx((0.031, 0.034))
    for form, scale in (('0.00"%"', 100), ("0.00\\%", 100), ("0.00%", 1), ('0" bp"', 10_000), ("[Red]0.0%_)", 1)):
        book = openpyxl.Workbook()
        for row in (["Tenor", "Rate"], [1, 0.031 * scale], [5, 0.034 * scale]):
            book.active.append(row)
        book.active["B2"].number_format = book.active["B3"].number_format = form
        book.save(tmp_path / "c.xlsx")
        assert cp.read_curve(tmp_path / "c.xlsx").rates == pytest.approx((0.031, 0.034))
    with pytest.warns(cp.ModelWarning, match="made continuous"):
        assert cp.read_curve("Tenor,Zero (% annually compounded)\n2,5\n").rates == pytest.approx([math.log(1.05)])


WIDE = 'Date,"1 Mo","1 Yr","5 Yr"\n03/14/2031,3.11,3.35,3.61\n03/13/2031,3.12,3.33,3.60\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("T,Z\n1,0.971\n3,0.912\n", "97%, which no market has: if these are discount factors"),
        ("T,rate\n1,3.1\n3,3.4\n", "310%.*check its unit"),
        ("T,Par yield\n1,0.031\n", "par yields are not zero rates"),
        ("T,DF\n0,0.99\n1,0.97\n", "at 0 is 1"),
        (WIDE, "'03/14/2031', '03/13/2031': .* row=.*par yields are not zero rates"),
    ],
)
def test_curves_that_cannot_be_right(text, cause):
    with pytest.raises(cp.InputError, match=cause):
        cp.read_curve(text, unit="decimal")


def test_one_date_of_a_wide_table():
    with pytest.warns(cp.ModelWarning, match="par yields"):
        curve = cp.read_curve(WIDE, unit="%", row="03/13/2031")
    assert curve.times == (1 / 12, 1, 5) and curve.rates == pytest.approx((0.0312, 0.0333, 0.036))


def test_the_command_has_options_for_the_curves_file(run, tmp_path):
    (tmp_path / "q.csv").write_text("tenor,spread (bp),recovery\n1,60,40\n5,130,40\n")
    (tmp_path / "c.csv").write_text("Tenor,Govt (%),Corp (%)\n1,3.1,3.3\n5,3.4,3.6\n")
    line = f"calibrate jarrow-turnbull {tmp_path}/q.csv --curve {tmp_path}/c.csv --format json"
    assert run(line)[2].rstrip().endswith("in --curve-column")
    status, out, err = run(f"{line} --curve-column 'govt (%)'")
    exact = cp.bootstrap_hazard([1, 5], [0.006, 0.013], rate=cp.Curve([1, 5], [0.031, 0.034])).hazard.forwards
    assert status == 0 and tuple(json.loads(out)["parameters"].values()) == pytest.approx(exact)
    assert "q.csv: took the recovery 0.4" in err and "c.csv: did not use the column 'Corp (%)'" in err


@pytest.mark.parametrize(
    ("source", "options", "kind", "values"),
    [
        ("Tenor,Upfront (%) at 500bp\n6M,0.5\n5Y,2.3\n", {"coupons": 0.05}, "upfront", (0.005, 0.023)),
        ("Tenor,Points upfront,Running (bp)\n6M,0.5,500\n5Y,2.3,500\n", {}, "upfront", (0.005, 0.023)),
        ("Tenor,Bid-Ask Spread (bp),Mid (bp)\n6M,4,50\n5Y,6,120\n", {}, "cds", (0.005, 0.012)),
        ("Tenor,Unit,Spread (bp)\n6,M,50\n5,Y,120\n", {}, "cds", (0.005, 0.012)),
        ("Tenor (quarters),Spread (bp)\n2,50\n20,120\n", {}, "cds", (0.005, 0.012)),
        ("Laufzeit;Spread (Bp.)\n6 Monate;50,0\n5 Jahre;1.120,5\n", {}, "cds", (0.005, 0.11205)),
        (pd.Series([50, 120], pd.to_timedelta([182.5, 1825], "D"), name="spread_bp"), {}, "cds", (0.005, 0.012)),
        ("Tenor,Probability of default (%)\n0.5,1.5\n5,9\n", {}, "default", (0.015, 0.09)),
        ("Cumulative default rates (%)\nRating,0.5,5\nA,0.1,1\nB,1.5,9\n", {"row": "B"}, "default", (0.015, 0.09)),
    ],
)
def test_what_stands_beside_the_values(source, options, kind, values):
    quotes = cp.read_quotes(source, **options)
    assert (quotes.kind, quotes.tenors) == (kind, (0.5, 5)) and quotes.values == pytest.approx(values)


@pytest.mark.parametrize("heading", ["Survival probability", "Hazard rate", "Marginal default rate", "Annual PD"])
def test_other_percentages_are_no_spreads(heading):
    with pytest.raises(cp.InputError, match="no spread, price or cumulative default rate"):
        cp.read_quotes(f"Tenor,{heading} (%)\n1,1.5\n5,9\n")


@pytest.mark.parametrize(
    ("text", "options", "rate"),
    [
        ("Tenor,Zero rate (%),Compounding\n1Y,4,Annual\n5Y,4,Annual\n", {}, math.log(1.04)),
        ("Tenor,Zero rate (%)\n1Y,4\n5Y,4\nRates are annually compounded.\n", {}, math.log(1.04)),
        ("Tenor,Zero rate (% s.a.)\n1Y,4\n5Y,4\n", {}, 2 * math.log(1.02)),
        ("date,DGS6MO,DGS1,DGS5\n2030-03-13,1,2,3\n2030-03-14,2,3,4\n", {"row": "2030-03-14", "unit": "%"}, 0.04),
    ],
)
def test_rates_that_need_a_word(text, options, rate):
    with pytest.warns(cp.ModelWarning):
        curve = cp.read_curve(text, **options)
    assert (curve.times[-1], curve.rates[-1]) == pytest.approx((5, rate))


def test_a_history_is_no_curve_and_a_forward_ends_at_its_tenor():
    with pytest.raises(cp.InputError, match="dates under 'date'"):
        cp.read_curve("date,short,long\n2030-03-13,3.94,4.27\n2030-03-14,4.02,4.31\n", unit="%")
    assert cp.read_curve("Start,End,Forward rate (%)\n0,1,4\n1,2,5\n2,5,6\n").rates == pytest.approx(
        (0.04, 0.045, 0.054)
    )
    with pytest.warns(cp.ModelWarning, match="accrued interest"):
        assert cp.read_quotes("Maturity,Coupon (%),Clean price (%)\n1.3,5,99\n").values == pytest.approx([1.0])


LONG = "Name,Seniority,Tenor,Spread (bp)\nX,Senior,1Y,40\n,,5Y,90\n,Sub,1Y,70\n,,5Y,150\nY,Senior,1Y,20\n,,5Y,30\n"
BY_TICKER = ",T,VZ\n1,70,35\n5,150,75\n"


@pytest.mark.parametrize(
    ("source", "options"),
    [
        ("Name,Tenor,Spread (bp)\nX,1,70\n,5,150\n", {}),
        (LONG, {"row": "X Sub"}),
        (LONG, {"row": "sub, x"}),
        (LONG, {"row": ["X", "Sub"], "column": "Spread"}),
        (LONG, {"row": {"seniority": "Sub"}}),
        ("Tenor,Name,bp\n1Y,X,70\n,Y,20\n5Y,X,150\n,Y,30\n", {"row": "X"}),
        ("Name,Tier,1Y,5Y\nX,Senior,40,90\n,Sub,70,150\n", {"row": ["X", "Sub"]}),
        (
            "date,bp,name,horizon\n2030-03-27,1,X,1 year\n2030-03-28,70,X,1 year\n2030-03-28,150,X,5 years\n",
            {"row": pd.Timestamp("2030-03-28")},
        ),
        ("1,5\n70,150\n", {}),
        ("1,70\n5,150\n", {}),
        (",2029,2030\n1,60,70\n5,140,150\n", {"column": 2030}),
        (BY_TICKER, {"column": "T"}),
        ("Years" + BY_TICKER, {"column": "T"}),
        (",T,VZ\n1,10,70\n5,20,150\n", {"column": "VZ", "tenors": 1}),
        (pd.DataFrame([[70, 150]], columns=[1, 5]), {}),
        (pd.DataFrame({"bid": [10, 20], "ask": [70, 150]}, pd.RangeIndex(1, 6, 4)), {"column": "ask"}),
        (pd.Series({1: 70, 5: 150}), {}),
        (pa.table({"tenor": [1, 5], "spread": [70, 150]}), {}),
        ({1: 70, 5: 150}, {}),
    ],
)
def test_keys_indices_and_numeric_headings(source, options):
    quotes = cp.read_quotes(source, unit="bp", **options)
    assert quotes.tenors == (1, 5) and quotes.values == pytest.approx((0.007, 0.015))


def test_two_readings_are_named_and_either_can_be_chosen():
    with pytest.raises(cp.InputError, match=r"column '1' \(tenors='1'\), or across line 1 \(tenors='header'\)"):
        cp.read_quotes("1,5\n30,45\n", unit="bp")
    assert [cp.read_quotes("1,5\n30,45\n", unit="bp", tenors=way).tenors for way in ("1", "header")] == [
        (1, 30),
        (1, 5),
    ]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (LONG, {"row": "X"}, "'Senior', 'Sub' under 'Seniority'.*row='X Senior'"),
        (LONG, {"row": "Z"}, "its rows have 'X Senior', 'X Sub', 'Y Senior'"),
        ("Name,Rating,Tenor,bp\nA,B,1,70\nX,A,5,150\n", {"row": "A"}, "different rows under 'Name', 'Rating'"),
        ("Name,Tenor,bp\n,1,70\nX,3,90\n,5,150\n", {"row": "X"}, "line 2: this row has no label"),
        ("Name,1Y,5Y\nX,70,150\nName,2Y,7Y\nY,20,30\n", {"row": "Y"}, "line 3: other tenors"),
        ("Tenor,PD,VZ\n1,70,35\n5,150,75\n", {"column": "PD"}, "kind='default' or kind='cds'"),
        ("Tenor,bp,Recovery\n1,70,140\n", {}, "the recovery is '140'"),
        ("180,61\n360,94\n", {}, "shows no tenors"),
    ],
)
def test_what_the_table_leaves_open_is_named(text, options, cause):
    with pytest.raises(cp.InputError, match=cause):
        cp.read_quotes(text, unit="bp", **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Tenor,Spread (bp),Recovery\n1Y,80,0.25\n5Y,120,0.25\n", {}),
        ("Name,Tenor,Spread (bp),Recovery rate\nY,1Y,10,40\nX,1Y,80,25\n,5Y,120,\n", {"row": "X"}),
        ("Ticker,Spread1y,Spread5y,Recovery\nY,1%,2%,40%\nX,0.8%,1.2%,25%\n", {"row": "X"}),
        ("Tenor,Y (bp),Y recovery,X (bp),X recovery\n1,9,.4,80,.25\n5,9,.4,120,.25\n", {"column": "X"}),
        ("Recovery: 25%\nTenor,Spread (bp)\n1Y,80\n5Y,120\n", {}),
    ],
)
def test_a_fit_uses_the_tables_recovery(text, options):
    quotes, start = cp.read_quotes(text, **options), cp.JarrowTurnbull(hazard=0.01, rate=0.03)
    for given, used in ((None, 0.25), (0.5, 0.5)):
        exact = cp.bootstrap_hazard([1, 5], [0.008, 0.012], recovery=used, rate=0.03)
        assert cp.bootstrap(start, "hazard", quotes, recovery=given).model.survival(5) == pytest.approx(
            exact.survival(5).value, abs=1e-5
        )


def test_a_recovery_that_cannot_be_used_is_a_warning():
    for text in ("Tenor,CDS (bp),Recovery\n1,80,0.25\n5,120,0.3\n", "Tenor,Z-spread (bp),Recovery\n1,80,0.25\n"):
        with pytest.warns(cp.ModelWarning, match="recovery was not used"):
            assert cp.read_quotes(text).recovery is None
    sets = [cp.Quotes([1], [0.01], recovery=part) for part in (0.2, 0.4)]
    with pytest.raises(cp.InputError, match=r"recoveries \[0.2, 0.4\]"):
        cp.calibrate(cp.JarrowTurnbull(hazard=0.01, rate=0.03), ["hazard"], sets)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%Y%m%d", "%B %d, %Y"])
def test_discount_factors_by_date(form):
    dates = pd.to_datetime(["2031-01-15", "2029-01-15", "2030-01-15"]).strftime(form)
    curve = cp.read_curve(pd.DataFrame({"Date": dates, "Discount factor": [0.92, 1, 0.96]}).to_csv(index=False))
    assert curve.times == (1, 2) and curve.discount(np.array([1, 2])) == pytest.approx([0.96, 0.92])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Date,DF\n02/01/2030,1\n02/07/2030,0.98\n", "'02/01/2030', which may be 2030-01-02 or 2030-02-01"),
        ("Date,DF\n2030-01-15,0.98\n2031-01-15,0.95\n", "a row for today with the factor 1"),
        ("Spot and forward curves\nTenor,EUR (%)\n1,3\n5,4\n", "kind='zero' or kind='forward'"),
    ],
)
def test_curves_that_leave_something_open(text, cause):
    with pytest.raises(cp.InputError, match=cause):
        cp.read_curve(text)


def test_forward_zero_rates_are_zero_rates_unless_the_caller_says():
    text = "One-year forward zero curves (%)\nRating,Year 1,Year 2\nAAA,3,4\nBBB,4,5\n"
    assert cp.read_curve(text, row="BBB").rates == pytest.approx((0.04, 0.05))
    assert cp.read_curve(text, row="BBB", kind="forward").rates == pytest.approx((0.04, 0.045))


def workbook(path, title, *rows):
    book = openpyxl.Workbook()
    book.active.title = title
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def test_a_sheets_name_counts_as_a_title(tmp_path):
    with pytest.warns(cp.ModelWarning, match="par yields"):
        cp.read_curve(workbook(tmp_path / "c.xlsx", "swap_rate", ["Index", "1Y", "5Y"], ["X", 2, 3]), unit="%")


def test_a_formula_with_no_stored_value_is_named_unless_it_is_a_total(tmp_path):
    rows = [["", "A", "B", "D", "Total"], ["A", 0.9, 0.08, 0.02, "=SUM(B2:D2)"], ["B", 0.1, 0.8, 0.1, "=SUM(B3:D3)"]]
    assert cp.read_transition_matrix(workbook(tmp_path / "m.xlsx", "m", *rows)).probabilities[1, 1] == pytest.approx(
        0.8
    )
    rows[2][2] = "=1-B3-D3"
    with pytest.raises(cp.InputError, match="formula with no stored value in cell C3"):
        cp.read_transition_matrix(workbook(tmp_path / "m.xlsx", "m", *rows))


def test_the_command_reads_standard_input_and_says_how(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(LONG.encode())))
    status, out, err = run("calibrate jarrow-turnbull - --rate 0.03 --row 'X Sub' --format json")
    assert status == 0 and [row["quote"] for row in json.loads(out)["results"]] == pytest.approx([0.007, 0.015])
    assert err.splitlines()[0] == (
        "creditpde: standard input: read 2 CDS spreads at 1 to 5 years from the column 'Spread (bp)', "
        "with tenors down the column 'Tenor'"
    )


def test_a_recovery_under_each_firm_is_that_firms():
    text = "tenor,Acme,Beta\n1Y,50,60\n5Y,120,130\nRecovery,40%,25%\n"
    assert [cp.read_quotes(text, column=name, unit="bp").recovery for name in ("Acme", "Beta")] == [0.4, 0.25]
    assert cp.read_quotes(text.replace("25%", ""), column="Beta", unit="bp").recovery is None


@pytest.mark.parametrize("heading, cell", [("RR", "0.25"), ("Rec", "25%"), ("Recov", "25"), ("LGD", "75%")])
def test_short_headings_of_a_recovery(heading, cell):
    assert cp.read_quotes(f"tenor,spread (bp),{heading}\n1Y,50,{cell}\n5Y,120,{cell}\n").recovery == 0.25
    assert cp.read_quotes(f"name,1Y,5Y,{heading}\nAcme,50,120,{cell}\n", unit="bp").recovery == 0.25


def test_the_ticker_rr_is_no_recovery():
    assert cp.read_quotes("tenor,VOD,RR\n1Y,50,60\n5Y,120,60\n", column="VOD", unit="bp").recovery is None


def test_a_long_tables_labels_say_what_its_values_are():
    assert cp.read_quotes("type,tenor,value\ndefault rate,1,1%\ndefault rate,5,10%\n").kind == "default"
    assert cp.read_quotes("type,tenor,quote (%),coupon (bp)\nupfront,1,1,100\nupfront,5,8,100\n").kind == "upfront"
    both = "type,tenor,rate (%)\nzero,1,3\nzero,5,4\nforward,1,3\nforward,5,5\n"
    assert cp.read_curve(both, row="forward").rates == pytest.approx((0.03, (0.03 + 4 * 0.05) / 5))
    assert cp.read_curve(both, row="zero").rates == pytest.approx((0.03, 0.04))
    with pytest.raises(cp.InputError, match="hazard', which is no spread"):
        cp.read_quotes("measure,tenor,rate (%)\nhazard,1,1\nhazard,5,2\n")
    with pytest.warns(cp.ModelWarning, match="may have par yields"):
        cp.read_curve("instrument,tenor,rate (%)\nDeposit,6M,3\nSwap,2Y,5\nSwap,5Y,8\n")


def test_a_column_of_units_gives_each_value_its_own():
    assert cp.read_quotes("tenor,spread,unit\n1Y,50,bp\n5Y,1.2,%\n").values == pytest.approx((0.005, 0.012))
    with pytest.raises(cp.InputError, match="has no unit"):
        cp.read_quotes("who,tenor,spread\nBP,1Y,50\nBP,5Y,120\n")


@pytest.mark.parametrize(
    "source, doubt",
    [
        ("id,tenor,spread (bp)\n7203,1Y,50\n7203,3Y,80\n6758,5Y,500\n", "taken as one curve"),
        ("date,tenor,spread (bp)\n2030-03-28,1Y,50\n2030-03-28,3Y,80\n2020-03-20,5Y,500\n", "taken as one curve"),
        (pd.Series([1, 2, 3, 50, 80, 120], name="spread_bp")[3:], "may only number the rows"),
    ],
)
def test_doubtful_rows_are_named(source, doubt):
    with pytest.warns(cp.ModelWarning, match=doubt):
        cp.read_quotes(source)


def test_factors_by_date_with_times_of_day_or_with_no_heading():
    dates = pd.to_datetime(["2030-01-01", "2031-01-01"])
    text = "date,discount factor\n2030-01-01 00:00:00,1\n2031-01-01 00:00:00,0.97\n"
    for curve in cp.read_curve(text), cp.read_curve(pd.Series([1, 0.97], dates), kind="discount"):
        assert curve.rates == pytest.approx([-math.log(0.97)])


def test_a_title_of_two_cells_is_no_part_of_a_wider_header():
    quotes = cp.read_quotes("Source,desk\n,T,VZ,F\n1,40,35,90\n3,65,55,150\n5,90,75,210\n", unit="bp", column="VZ")
    assert quotes.tenors == (1, 3, 5)


def test_a_broken_first_record_is_not_taken_for_the_header():
    with pytest.raises(cp.InputError, match="line 2: the value is 'n/a'"):
        cp.read_curve('Date,Discount factor\n"May 15, 2031",n/a\n"May 15, 2029",1.0\n"May 15, 2030",0.96\n')


def test_a_first_label_that_sounds_like_a_heading_is_data_if_the_next_does_too():
    assert cp.read_quotes("Firm X,1Y,80bp\nFirm X,5Y,120bp\n").tenors == (1, 5)


def test_an_index_that_joined_frames_repeat_holds_no_values():
    frame = pd.DataFrame({"tenor": ["1Y", "3Y", "5Y"], "Acme": [50, 70, 90]}, index=[0, 1, 0])
    assert cp.read_quotes(frame, unit="bp").values == pytest.approx([0.005, 0.007, 0.009])
