"""A model whose parts disagree is refused before a kernel sees it, or else it predicts."""

import io
import json
import zipfile
from contextlib import suppress
from functools import reduce
from itertools import chain

import numpy as np
import pytest

import fastpdessl as fp

from .test_stored import FOLDER


def paths(item, above=()):
    for key, value in item.items() if isinstance(item, dict) else enumerate(item) if isinstance(item, list) else ():
        if key != "report":
            yield from paths(value, (*above, key))
        yield (*above, key)


def altered_indexes(members):
    for *above, last in paths(json.loads(members["model.json"])["model"]):
        for value in (None, -1, 3, 10**9, "euclidean", [], {"$array": "0.npy"}):
            index = json.loads(members["model.json"])
            reduce(lambda item, key: item[key], above, index["model"])[last] = value
            yield {"model.json": json.dumps(index)}


def altered_arrays(members):
    for name in members.keys() - {"model.json"}:
        array = np.load(io.BytesIO(members[name]))
        changes = [array[:-1], array[..., :0], array[None], array.astype(str)]
        if array.dtype.kind in "iuf":
            changes += [array + 100, array.astype(np.int64) - 100, array.astype(float) * np.nan, array[::-1]]
        for changed in changes:
            np.save(data := io.BytesIO(), changed)
            yield {name: data.getvalue()}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", sorted(FOLDER.glob("models-*/*.model")), ids=lambda path: path.stem)
def test_every_altered_part(path, tmp_path):
    with zipfile.ZipFile(path) as sound:
        members = {name: sound.read(name) for name in sound.namelist()}
    sample = dict(np.load(path.with_suffix(".npz")))
    refused = 0
    for change in chain(altered_indexes(members), altered_arrays(members)):
        with zipfile.ZipFile(tmp_path / "model", "w") as altered:
            for name, data in (members | change).items():
                altered.writestr(name, data)
        try:
            model = fp.load(tmp_path / "model")
        except ValueError:
            refused += 1
            continue
        with suppress(ValueError):  # Such as a model of another metric, which these points do not suit.
            assert len(model.predict(sample["points"], attributes=sample.get("attributes"))) == len(sample["points"])
    assert refused > 30


def test_a_flipped_bit_anywhere_is_damage(tmp_path):
    data = (FOLDER / "models-1" / "sphere.model").read_bytes()
    for at in range(start := data.rindex(b"\x93NUMPY"), start + 128):
        (tmp_path / "model").write_bytes(data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :])
        with pytest.raises(ValueError, match="damaged"):
            fp.load(tmp_path / "model")
