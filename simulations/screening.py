"""How often `screen` flags clean data, and how much it finds of what is planted."""

import time
import warnings

import joblib
import numpy as np
import pandas as pd
from scipy import signal, stats

import mewma_validate as mv
from mewma_validate.report.document import Bullets, Document, Section, Table

FILES, PLANTED_FILES, BATCH = 1000, 200, 50
LEVEL = 0.001  # of the test that a rate is above alpha, over all the cases
AUTOCORRELATION, RESOLUTION = 0.7, 1.0  # the latter in standard deviations
CLEAN = [  # rows, p, alpha, the data, and the options
    (20, 2, 0.05, "normal", {}),
    (30, 8, 0.05, "normal", {}),
    (200, 3, 0.05, "normal", {}),
    (200, 3, 0.01, "normal", {}),
    (200, 3, 0.2, "normal", {}),
    (100, 20, 0.05, "normal", {}),
    (2000, 5, 0.05, "normal", {}),
    (200, 3, 0.05, "rounded", {}),
    (125, 3, 0.05, "normal", {"subgroup_size": 5}),
    (40, 4, 0.05, "normal", {"subgroup_size": 2}),
    (200, 3, 0.05, "normal", {"subgroup_size": 4, "estimator": "subgroup-means"}),
    (200, 3, 0.05, "autocorrelated", {"autoregression": "auto"}),
]
PLANTED = [(p, 0.1, 6) for p in (2, 3, 5, 10, 20)] + [(3, 0.1, 4), (3, 0.3, 6)]  # p, share of 200 rows, distance


def clean(rows, p, alpha, kind, options, seed):
    """Say of one clean file whether it shows an outlier, and a step."""
    values = np.random.default_rng([rows, p, round(100 * alpha), seed]).standard_normal((rows, p))
    if kind == "rounded":
        values = np.round(values / RESOLUTION)
    elif kind == "autocorrelated":
        values[0] /= np.sqrt(1 - AUTOCORRELATION**2)
        values = signal.lfilter([1], [1, -AUTOCORRELATION], values, axis=0)
    found = mv.screen(values, alpha=alpha, **options)
    return found.table.outlier.any(), found.step["significant"]


def planted(p, share, distance, seed):
    """Return the share of a cluster that is flagged, the other rows that are, and the classical chart's share."""
    random = np.random.default_rng([p, seed])
    values, direction = random.standard_normal((200, p)), random.standard_normal(p)
    members = random.permutation(200) < 200 * share
    values[members] += distance * direction / np.linalg.norm(direction)
    flagged, centred = mv.screen(values @ random.standard_normal((p, p))).table.outlier, values - values.mean(axis=0)
    classical = np.einsum("ij,ij->i", centred @ np.linalg.inv(np.cov(values.T)), centred)
    limit = 199**2 / 200 * stats.beta.isf(0.05 / 200, p / 2, (199 - p) / 2)
    return flagged[members].mean(), flagged[~members].sum(), np.mean(classical[members] > limit)


def _batch(function, case, first):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mv.AccuracyWarning)
        return [function(*case, seed) for seed in range(first, first + BATCH)]


def _repeated(function, case, files):
    batches = joblib.Parallel(n_jobs=-1)(joblib.delayed(_batch)(function, case, at) for at in range(0, files, BATCH))
    return np.concatenate(batches).astype(float)


def _with_errors(names, found):
    pairs = zip(names, found.mean(axis=0), stats.sem(found), strict=True)
    return {key: number for name, mean, error in pairs for key, number in ((name, mean), (f"{name}_error", error))}


def _shown(row, name):
    return f"{100 * row[name]:.1f}% ± {100 * row[f'{name}_error']:.1f}"


def report():
    started, alarms, clusters = time.perf_counter(), [], []
    for case in CLEAN:
        found, (rows, p, alpha, kind, options) = _repeated(clean, case, FILES), case
        too_many = stats.binom.sf(found.sum(axis=0).max() - 1, FILES, alpha) < LEVEL / (2 * len(CLEAN))
        label = ", ".join([kind, *(f"{name} {value}" for name, value in options.items())])
        row = {"case": label, "rows": rows, "p": p, "alpha": alpha, "verdict": "disagree" if too_many else "agree"}
        alarms.append(row | _with_errors(("outlier", "step"), found))
    for p, share, distance in PLANTED:
        found = _repeated(planted, (p, share, distance), PLANTED_FILES)
        row = {"case": f"{share:.0%} at distance {distance}", "rows": 200, "p": p, "alpha": 0.05}
        clusters.append(row | _with_errors(("found", "others", "classical"), found))
    first = Table(
        ["Data", "rows", "p", "α", "files with an outlier", "files with a step", "verdict"],
        [
            [
                *(str(row[name]) for name in ("case", "rows", "p", "alpha")),
                _shown(row, "outlier"),
                _shown(row, "step"),
                row["verdict"],
            ]
            for row in alarms
        ],
    )
    second = Table(
        ["Cluster in 200 rows", "p", "found", "found by the classical T²", "other rows flagged"],
        [
            [
                row["case"],
                str(row["p"]),
                _shown(row, "found"),
                _shown(row, "classical"),
                f"{row['others']:.2f} ± {row['others_error']:.2f}",
            ]
            for row in clusters
        ],
    )
    facts = [
        f"Each clean case has {FILES:,} files, and each cluster {PLANTED_FILES}. Errors are standard errors.",
        f"Rounded data have a resolution of {RESOLUTION:g} standard deviation; "
        f"autocorrelated ones, {AUTOCORRELATION} at lag 1.",
    ]
    above = sum(row["verdict"] == "disagree" for row in alarms)
    conclusion = f"The rate of false alarms is significantly above α in {above} of {len(CLEAN)} clean cases."
    sections = [Section("Clean files", [first], brief=True), Section("Clusters", [second, Bullets(facts)], brief=True)]
    document = Document("Does the screen keep its level?", conclusion, "bad" if above else "good", sections)
    inputs = {"files": FILES, "planted_files": PLANTED_FILES}
    return mv.Report(pd.DataFrame(alarms + clusters), inputs, time.perf_counter() - started, lambda: document)
