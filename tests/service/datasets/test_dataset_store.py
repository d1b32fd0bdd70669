from itertools import pairwise

import numpy as np
from sqlalchemy import func, select

from service.schemas.series import UNNAMED, Series
from service.store import datasets
from service.store.schema import dataset_versions

FACTS = {"read_as": {}, "warnings": [], "changes": {}}


def test_every_version_reads_back_and_an_append_stores_only_its_rows(database):
    values = np.random.default_rng(0).normal(size=5040)
    gappy = np.where(np.arange(5040) < 5000, values, np.nan)
    whole = Series("returns", values, np.datetime64("2000-01-01") + np.arange(5040), {"x": gappy})
    versions = [{UNNAMED: whole.take(slice(length))} for length in range(5000, 5040)]
    with database.write("desk") as db:
        key = datasets.add(db, "desk", None, versions[0], **FACTS)
        for old, new in pairwise(versions):
            datasets.add_version(db, datasets.find(db, "desk", key), old, new, **FACTS)
    with database.write("desk") as db:
        for number, expected in enumerate(versions, 1):
            assert datasets.panel(db, datasets.find(db, "desk", key, number)) == expected
        assert datasets.find(db, "another", key) is None
        sizes = db.scalars(select(func.length(dataset_versions.c.content))).all()
        assert sum(sizes) < 3 * max(sizes)
        datasets.remove(db, key)
        assert db.scalar(select(func.count()).select_from(dataset_versions)) == 0
