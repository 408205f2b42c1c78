"""Whole jobs beside the peers. A score is a mean over five draws of the labels, and a time is the least of them."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np
import pyarrow.csv
import pyarrow.parquet
from sklearn.datasets import load_digits, make_moons
from sklearn.metrics import r2_score

import fastpdessl as fp

from ..suite import inputs
from . import data, peers
from .clock import whole_process

_FIRST_CALL = """
import sys, numpy as np, fastpdessl as fp
fp.{task}(*np.load(sys.argv[1]).values(), **{options})
"""


def on_the_rest(truth, answer, labelled):
    """The accuracy on the points that have a true class and were given no label."""
    return np.mean((answer == truth)[np.setdiff1d(np.flatnonzero(truth >= 0), labelled)])


def _first_call(points, truth, rows=None, **options):
    """The time of a whole process with nothing compiled. It regresses from ``rows``, if they are given."""
    task, rows = ("classify", inputs.draws(truth, 5, 1)[0]) if rows is None else ("regress", rows)
    with TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "job.npz"), points, rows, truth[rows])
        code = _FIRST_CALL.format(task=task, options=options)
        seconds = whole_process("-c", code, path, environment=os.environ | {"NUMBA_CACHE_DIR": folder})["seconds"]
    return {"n": len(points), "tool": "fastpdessl, first call", "seconds": seconds}


def _contest(tools, points, truth, draws, given=None, score=on_the_rest, **case):
    ours = None
    given = truth if given is None else given
    for name, tool in tools.items():
        times, scores = [], []
        for rows in draws:
            start = perf_counter()
            answer = tool(points, rows, given[rows])
            times.append(perf_counter() - start)
            scores.append(score(truth, answer, rows))
        ours = ours or min(times)
        measured = {
            "seconds": min(times),
            "ratio": min(times) / ours,
            "score": np.mean(scores),
            "spread": np.std(scores),
        }
        yield {**case, "n": len(points), "tool": name, **measured, "first draw": times[0]}


def learning():
    """Two noisy moons, from 3 labels each."""
    for n in (10**3, 20_000):
        points, truth = make_moons(n, noise=0.1, random_state=0)
        yield from _contest(peers.LEARN, points, truth, inputs.draws(truth, 3))


def cities():
    """The continents of the GeoNames places (CC BY 4.0), from 3 labels a continent."""
    points, truth = data.places()
    # On all the places, the other graph tools take from tens of seconds to minutes for each draw.
    for step, names in ((40, peers.LEARN), (1, ("fastpdessl", "nearest label"))):
        tools = {name: peers.LEARN[name] for name in names}
        some = np.unique(truth[::step], return_inverse=True)[1]
        yield from _contest(tools, points[::step].copy(), some, inputs.draws(some, 3))
    yield _first_call(points, truth)


def embeddings():
    """One label a class: scikit-learn's digits (UCI, CC BY 4.0), and Fashion-MNIST."""
    for name, (points, truth) in ({"digits": load_digits(return_X_y=True)} | data.images()).items():
        yield from _contest(peers.EMBEDDINGS, points, truth, inputs.draws(truth, 1), data=name)
    yield _first_call(points, truth)


def text():
    """Sentence embeddings by intent, from 1, 5 and 20 labels a class."""
    for name, (points, truth) in data.sentences().items():
        for count in (1, 5, 20):
            yield from _contest(peers.TEXT, points, truth, inputs.draws(truth, count), data=name, labels=count)
        yield _first_call(points, truth, metric="cosine")


def scans():
    """From 5 and 20 picks a class. A time is the sum over a group's scans, and a score is their mean."""
    rough = {"town": fp.datasets.town(10**5, slope=0.6, terraces=3, shrubs=0.2, built=0.4)}
    for group, sets in (("tiles", data.tiles()), ("ISPRS", data.filter_test()), ("synthetic, rough", rough)):
        for count in (5, 20) if sets else ():
            runs = [list(_contest(peers.SCANS, x, y, inputs.draws(y, count))) for x, y in sets.values()]
            for rows in zip(*runs, strict=True):
                totals = {key: sum(row[key] for row in rows) for key in ("n", "seconds")}
                means = {key: np.mean([row[key] for row in rows]) for key in ("score", "spread")}
                ratio = totals["seconds"] / sum(run[0]["seconds"] for run in runs)
                yield {"data": group, "labels": count, "tool": rows[0]["tool"], **totals, "ratio": ratio, **means}
        if sets:
            yield _first_call(*max(sets.values(), key=lambda scan: len(scan[1])), features="shape")


def terrain():
    """The root-mean-square error, in metres, of 138,632 elevations from some of them."""
    points, heights = data.elevations()
    for count in (100, 1000, 10_000):
        draws = inputs.draws(np.zeros(len(heights)), count)
        yield from _contest(peers.VALUES, points, heights, draws, score=_error, labels=count)
    yield _first_call(points, heights, inputs.draws(np.zeros(len(heights)), 1000, 1)[0])


def _error(truth, answer, labelled):
    return np.sqrt(np.delete(np.square(answer - truth), labelled).mean())


def noisy():
    """R^2 from 200 values of a smooth function, with noise of half its deviation."""
    points = inputs.cloud(20_000)
    truth = np.sin(9 * points[:, 0]) * np.cos(7 * points[:, 1])
    given = truth + np.random.default_rng(1).normal(0, truth.std() / 2, len(truth))
    draws = inputs.draws(np.zeros(len(truth)), 200)
    yield from _contest(peers.NOISY, points, truth, draws, given, lambda truth, answer, _: r2_score(truth, answer))


def files():
    """Whole processes on 10^7 rows: labelling a file, against only copying it with Polars."""
    with TemporaryDirectory() as folder:
        inputs.write_parquet(parquet := Path(folder, "in.parquet"), 10**7)
        with Path(folder, "in.csv").open("wb") as file:
            pyarrow.csv.write_csv(pyarrow.parquet.read_table(parquet), file)
        for kind in ("csv", "parquet"):
            source, target = Path(folder, f"in.{kind}"), Path(folder, f"out.{kind}")
            copy = f"import polars, sys; polars.scan_{kind}(sys.argv[1]).sink_{kind}(sys.argv[2])"
            lines = {
                "fastpdessl": ("-m", "fastpdessl", "label", source, "-o", target),
                "Polars": ("-c", copy, source, target),
            }
            for name, line in lines.items():
                yield {
                    "format": kind,
                    "tool": name,
                    **min((whole_process(*line) for _ in range(2)), key=lambda run: run["seconds"]),
                }
