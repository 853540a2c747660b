"""Tables of claims as papers print them. True values are from Knoth (2018), Tables 1 and 2, unless noted."""
# ruff: noqa: E501

import pytest

import mewma_validate as mv

ZERO, COND, CYCL = "zero-state", "conditional", "cyclical"
# The claims of the layouts below, as (p, threshold, shift, measure, claimed).
FOUR = {
    (2, 8.64, 0.5, ZERO, 28.02),
    (2, 8.64, 1, ZERO, 10.13),
    (4, 12.73, 0.5, ZERO, 35.07),
    (4, 12.73, 1, ZERO, 12.15),
}
STEADY = {
    (2, 8.64, 0.5, COND, 26.79),
    (2, 8.64, 1, COND, 9.68),
    (4, 12.73, 0.5, COND, 33.11),
    (4, 12.73, 1, COND, 11.36),
}
LIMITS = {(2, 8.63, 0, ZERO, 200), (3, 10.78, 0, ZERO, 200)}
L = {"smoothing": 0.1}

LAYOUTS = {
    "two header rows": ("shift,p=2,p=4\n,H=8.64,H=12.73\n0.5,28.02,35.07\n1,10.13,12.15", L, FOUR),
    "stub named last": (",p = 2,p = 4\nshift,h4 = 8.64,h4 = 12.73\n0.5,28.02,35.07\n1,10.13,12.15", L, FOUR),
    "both in one cell": ('d,"p=2, h=8.64",p=4 (h=12.73)\n0.5,28.02,35.07\n1,10.13,12.15', L, FOUR),
    "names at the left": ("p,2,4\nlambda,0.1,0.1\nh,8.64,12.73\nshift,,\n0.5,28.02,35.07\n1,10.13,12.15", {}, FOUR),
    "names at the left, stub above": ("shift,,\np,2,4\nh,8.64,12.73\n0.5,28.02,35.07\n1,10.13,12.15", L, FOUR),
    "first value named": ("shift,p=2,4\n,H=8.64,12.73\n0.5,28.02,35.07\n1,10.13,12.15", L, FOUR),
    "name above numbers": (",p,\nshift,2,4\n,h=8.64,h=12.73\n0.5,28.02,35.07\n1,10.13,12.15", L, FOUR),
    "name beside the stub": ("shift,p,\n,2,4\nh,8.64,12.73\n0.5,28.02,35.07\n1,10.13,12.15", L, FOUR),
    "corner": ("shift \\ p,2,4\nh,8.64,12.73\n0.5,28.02,35.07\n1,10.13,12.15", L, FOUR),
    "thresholds beneath": ("shift,p=2,p=4\n0.5,28.02,35.07\n1,10.13,12.15\nh,8.64,12.73", L, FOUR),
    "shifts across": ("p,h,shift=0.5,shift=1\n2,8.64,28.02,10.13\n4,12.73,35.07,12.15", L, FOUR),
    "shifts under a name": (",,shift,\np,h,0.5,1\n2,8.64,28.02,10.13\n4,12.73,35.07,12.15", L, FOUR),
    "shifts by option": ("p,h,0.5,1\n2,8.64,28.02,10.13\n4,12.73,35.07,12.15", L | {"across": "shift"}, FOUR),
    "ARL at shifts": ("p,h,ARL(0.5),ARL(1)\n2,8.64,28.02,10.13\n4,12.73,35.07,12.15", L, FOUR),
    "pivoted names": ("p,h,shift_0.5,shift_1\n2,8.64,28.02,10.13\n4,12.73,35.07,12.15", L, FOUR),
    "squared shifts": ("p,h,δ²=0.25,δ²=1\n2,8.64,28.02,10.13\n4,12.73,35.07,12.15", L, FOUR),
    "a claim for each column": ("p,2,2,4,4\nh,8.64,8.64,12.73,12.73\nshift,0.5,1,0.5,1\nARL,28.02,10.13,35.07,12.15", L, FOUR),
    "blanks repeat": ("p,lambda,h,shift,arl\n2,0.1,8.64,0.5,28.02\n,,,1,10.13\n4,0.1,12.73,0.5,35.07\n,,,1,12.15", {}, FOUR),
    "labelled rows": (",shift=0.5,shift=1\np=2 h=8.64,28.02,10.13\np=4 h=12.73,35.07,12.15", L, FOUR),
    "side by side": ("p,h,shift,ARL,p,h,shift,ARL\n2,8.64,0.5,28.02,4,12.73,0.5,35.07\n2,8.64,1,10.13,4,12.73,1,12.15", L, FOUR),
    "thresholds within groups": (",p=2,,p=4,\nshift,ARL,h,ARL,h\n0.5,28.02,8.64,35.07,12.73\n1,10.13,,12.15,", L, FOUR),
    "blocks with their own thresholds": (
        ",,λ\np,shift,0.1\n,,H=8.64\n2,0.5,28.02\n,1,10.13\n,,H=12.73\n4,0.5,35.07\n,1,12.15", {}, FOUR),
    "a row of thresholds in each block": (
        "p,shift,λ=0.1\n2,h,8.64\n,0.5,28.02\n,1,10.13\n4,h,12.73\n,0.5,35.07\n,1,12.15", {}, FOUR),
    "tables one under another": (
        "Table 1: p = 2\nh,shift,ARL\n8.64,0.5,28.02\n8.64,1,10.13\n\n"
        "Table 2: p = 4\nshift,h,ARL\n0.5,12.73,35.07\n1,12.73,12.15\nIn both tables λ = 0.1.", {}, FOUR),
    "bands": (
        "ARLs of the MEWMA chart (λ = 0.1)\n√δ,zero-state,conditional\np = 2, h4 = 8.64\n0.5,28.02,26.79\n1,10.13,9.68\n"
        '"p = 4, h4 = 12.73",,\n0.5,35.07,33.11\n1,12.15,11.36', {}, FOUR | STEADY),
    "groups": (
        ",zero-state,,conditional steady-state,\nshift,p=2,p=4,p=2,p=4\n,h=8.64,h=12.73,h=8.64,h=12.73\n"
        "0.5,28.02,35.07,26.79,33.11\n1,10.13,12.15,9.68,11.36", L, FOUR | STEADY),
    "steady state by option": (
        "p,h,shift,ZS ARL,SS ARL\n2,8.64,0.5,28.02,26.79\n2,8.64,1,10.13,9.68\n4,12.73,0.5,35.07,33.11\n"
        "4,12.73,1,12.15,11.36", L | {"measure": COND}, FOUR | STEADY),
    "measures down": (
        "shift,type,p=2,p=4\n,,h=8.64,h=12.73\n0.5,zero-state,28.02,35.07\n,conditional,26.79,33.11\n"
        "1,zero-state,10.13,12.15\n,conditional,9.68,11.36", L, FOUR | STEADY),
    "measure in the title": (
        "Table 3. Conditional steady-state ARLs\nshift,p=2,p=4\n,H=8.64,H=12.73\n0.5,26.79,33.11\n1,9.68,11.36", L, STEADY),
    "gaps and marks": ("shift,p=2,p=4\n,H=8.64,H=12.73\n0.5,28.02*,35.07\n0.7,--,\n1,**10.13**,12.15†", L, FOUR),
    "decimal commas": ("shift;p=2;p=4\n;H=8,64;H=12,73\n;λ=0,1;\n0,5;28,02;35,07\n1;10,13;12,15", {}, FOUR),
    "Markdown": (
        "Some words, then a table.\n\n| $\\sqrt{\\delta}$ | $p=2$ | $p=4$ |\n|:--|--:|--:|\n| $h_4$ | 8.64 | 12.73 |\n"
        "| 0.5 | 28.02 | 35.07 |\n| 1 | 10.13 | 12.15 |\n", L, FOUR),
    "aligned text": (
        "Table 2. Run lengths for lambda = 0.1\n\nmean shift   p = 2      p = 4\n             H = 8.64   H = 12.73\n"
        "--------------------------------\n0.5          28.02      35.07\n1            10.13      12.15\n", {}, FOUR),
    "text copied from a page": ("shift p=2 p=4\nH=8.64 H=12.73\n0.5 28.02 35.07\n1 10.13 12.15", L, FOUR),
    "text with blocks": (
        "p  h      shift  ARL\n2  8.64   0.5    28.02\n          1      10.13\n4  12.73  0.5    35.07\n          1      12.15",
        L, FOUR),
    "text with bands": (
        "shift ZSARL conditional\np = 2, h = 8.64\n0.5 28.02 26.79\n1 10.13 9.68\np = 4, h = 12.73\n0.5 35.07 33.11\n"
        "1 12.15 11.36", L, FOUR | STEADY),
    "grid of thresholds": ("lambda,p=2,p=3\n0.1,8.63,10.78", {"arl0": 200}, LIMITS),
    "thresholds with their ARL0": ("lambda,ARL0,p=2,p=3\n0.1,200,8.63,10.78", {}, LIMITS),
    "thresholds under their ARL0": ("p,lambda,ARL0=200\n2,0.1,8.63\n3,0.1,10.78", {}, LIMITS),
    "thresholds under a title": ("Limits for in-control ARL = 200\nλ,h (p=2),h (p=3)\n0.1,8.63,10.78", {}, LIMITS),
    "thresholds across": ("p,2,3\nh,8.63,10.78", L | {"arl0": 200}, LIMITS),
    "thresholds and ARL0 across": ("p,2,3\nh,8.63,10.78\nARL0,200,200", L, LIMITS),
}  # fmt: skip


@pytest.fixture
def audit(tmp_path):
    def run(content, **options):
        (tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return mv.audit(tmp_path / "table.csv", **options)

    return run


def claims(report):
    rows = list(report.table[["p", "threshold", "shift", "measure", "claimed"]].itertuples(index=False, name=None))
    assert len(rows) == len(set(rows))
    return set(rows)


@pytest.mark.parametrize(("text", "options", "expected"), LAYOUTS.values(), ids=LAYOUTS)
def test_layout_gives_each_claim_once(audit, text, options, expected):
    report = audit(text, **options)
    assert claims(report) == expected
    assert report.all_agree
    assert "no account" not in report.conclusion
