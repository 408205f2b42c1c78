from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from ..problems import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder, and check its exit status unless that is None."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0, drafts=0):
        actual = main(line.split() if isinstance(line, str) else line)
        out, err = capsys.readouterr()
        assert status in (actual, None), err
        assert len(list(tmp_path.rglob("*.part"))) == drafts
        return SimpleNamespace(out=out, err=err, status=actual)

    return run


@pytest.fixture
def blobs():
    """Two blobs of 150 points. The first point of each is labelled, and ``truth`` has every class."""
    points = np.random.default_rng(0).normal(size=(300, 2)) + 9 * (np.arange(300)[:, None] % 2)
    truth = ["café", "thé"] * 150
    return pd.DataFrame(
        {"x": points[:, 0], "y": points[:, 1], "class": truth[:2] + [None] * 298, "truth": truth}
    ).round(4)
