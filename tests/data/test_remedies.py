"""A refusal gives the remedy that fits, and never guesses a label."""

import datetime
import re
import sqlite3
from contextlib import closing

import numpy as np
import polars as pl
import pytest

import catebounds as cb
from catebounds._runtime import limits
from samples import sharp
from untidy import people

F = people(200)


@pytest.mark.parametrize(
    ("labels", "roles"),
    [
        (["Exposed", "Unexposed"], {}),
        (["drug", "untreated"], {"treated": "treated"}),
        (["high", "low", "placebo"], {}),
    ],
)
def test_labels_are_listed_and_none_is_offered(labels, roles):
    with pytest.raises(ValueError, match=", ".join(map(repr, labels))) as refusal:
        sharp(F.assign(t=np.resize(labels, 200)), fit=roles)
    assert not re.search(r"='|Did you mean", str(refusal.value))


def test_times_of_day_are_no_identifiers():
    clock = [datetime.time(k // 10, k % 60) for k in range(200)]
    for column in (clock, [f"{each:%H:%M}" for each in clock]):
        with pytest.raises(ValueError, match=r"'seen'.*times of day.*hours since midnight"):
            sharp(F.assign(seen=column))


@pytest.mark.parametrize(
    ("methods", "remedy"),
    [(["collect", "toPandas"], "toPandas"), (["df", "fetchall"], "df"), (["to_table"], "to_table")],
)
def test_a_lazy_frame_is_told_its_own_method(methods, remedy):
    with pytest.raises(TypeError, match=rf"lazy Query.*Call its {remedy}\(\)"):
        sharp(type("Query", (), dict.fromkeys(methods))())


def test_polars_and_a_cursor_are_told_theirs():
    with pytest.raises(TypeError, match=r"Call its collect\(\)"):
        sharp(pl.LazyFrame({"t": [0]}))
    with closing(sqlite3.connect(":memory:")) as base, pytest.raises(TypeError, match="read_sql"):
        sharp(base.execute("select 1"))


def test_repeats_and_gammas_have_limits():
    with pytest.raises(ValueError, match="n_repeats is 1,001, and the limit is 1,000"):
        sharp(F, n_repeats=1001)
    with pytest.raises(ValueError, match="gamma has 10,001 values, and the limit is 10,000"):
        sharp(F).average_bounds(gamma=range(1, 10_002))


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"memory.max": "500000000\n"}, 0.5),
        ("0::/", {"memory.max": "max\n"}, np.inf),
        ("0::/job/step", {"job/memory.max": "2000000000", "job/step/memory.max": "max"}, 2),
        ("4:memory:/docker/a", {"memory/memory.limit_in_bytes": "1000000000"}, 1),
    ],
)
def test_a_containers_memory_is_read(tmp_path, groups, files, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert limits.container_gigabytes(tmp_path) == expected


def test_a_containers_memory_lowers_the_limit(monkeypatch):
    monkeypatch.setattr(limits, "container_gigabytes", lambda: 0.5)
    with pytest.raises(cb.MemoryLimitError, match=r"limit is 0\.5 GB"):
        limits.check_memory(1e8, "This", "Ask for less")
    monkeypatch.setenv("CATEBOUNDS_MAX_MEMORY_GB", "1")
    limits.check_memory(1e8, "This", "Ask for less")
