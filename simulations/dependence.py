"""What becomes of a guarantee when the autocorrelation is too weak to show. The judge is the coverage study's."""

import sys
import time

import joblib
import numpy as np
import pandas as pd
from scipy import stats

import mewma_validate as mv
from mewma_validate.report.document import Bullets, Document, Section, Table

from .coverage import ARL0, BATCH, LEVEL, OWN_REPLICATIONS, OWN_SAMPLES, PROCESSES, Case, covers, own_chart
from .shares import share, share_text

# The remedy gets the most samples, since a shortfall of a few per cent would matter there.
SAMPLES = {0: OWN_SAMPLES, "auto": OWN_SAMPLES, 1: 4 * OWN_SAMPLES}
CASES = [Case(1, 0.1, 100, process="weak", order=order) for order in SAMPLES]


def _batch(case, nominal, first):
    found = []
    for seed in range(first, first + BATCH):
        random = np.random.default_rng(seed)  # so that every order sees the same samples
        guarantee, mean, sigma, coefficients = own_chart(random, case, nominal, seed)
        covered = covers(random, case, guarantee.value, mean, sigma, coefficients)
        found.append((guarantee.converged, len(coefficients) == 0, covered))
    return found


def _row(case):
    nominal, samples = mv.calibrate(case.p, case.smoothing, ARL0), SAMPLES[case.order]
    batches = (joblib.delayed(_batch)(case, nominal, at) for at in range(0, samples, BATCH))
    unflagged, independent, covered = np.concatenate(joblib.Parallel(n_jobs=-1)(batches)).T
    row = {"autoregression": str(case.order), "guarantee": case.share, "samples": samples}
    row |= share("order_0", independent) | share("flagged", ~unflagged)
    row |= share("covered", covered) | share("covered_unflagged", covered[unflagged])
    falls_short = stats.binom.cdf(covered.sum(), samples, case.share) < LEVEL / len(CASES)
    print(f"order {case.order}: {row['covered']:.1%} for {case.share:.0%}", file=sys.stderr)
    return row | {"falls_short": bool(falls_short)}


def report():
    started, case = time.perf_counter(), CASES[0]
    found = [_row(item) for item in CASES]
    shares = {"order_0": "order 0 taken", "flagged": "flagged", "covered": "covered"}
    shares |= {"covered_unflagged": "covered, of those not flagged"}
    rows = [
        [row["autoregression"], f"{row['samples']:,}"] + [share_text(row, name) for name in shares] for row in found
    ]
    facts = [
        f"One variable with a lag-1 correlation of {PROCESSES[case.process].item():g}, {case.rows} rows, "
        f"λ = {case.smoothing} and ARL0 = {ARL0}. Order 0 is the default.",
        f"The first {OWN_SAMPLES} samples are the same for all, and each sample gets its own guarantee from "
        f"{OWN_REPLICATIONS} replications. It is covered if a plain loop finds that its chart reaches the ARL0.",
        "A flagged guarantee is one that is not converged. Errors are standard errors.",
    ]
    short = [row["autoregression"] for row in found if row["falls_short"]]
    outcome = f"with --autoregression {' or '.join(short)}" if short else "in none of the cases"
    table = Table(["--autoregression", "samples", *shares.values()], rows)
    document = Document(
        "A guarantee under weak autocorrelation",
        f"The share that reaches the ARL0 is significantly below {case.share:.0%} {outcome}.",
        "doubt" if short else "good",
        [Section("Coverage", [table, Bullets(facts)], brief=True)],
    )
    inputs = {"arl0": ARL0, "replications": OWN_REPLICATIONS}
    return mv.Report(pd.DataFrame(found), inputs, time.perf_counter() - started, lambda: document)
