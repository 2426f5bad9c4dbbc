"""Fits on a Dask DataFrame equal fits in memory, whatever the partitions and the workers do."""

import logging
import os
import pickle
import signal

import dask
import dask.dataframe as dd
import families
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import mlogitpy as ml
from mlogitpy.data.dask import remote


@pytest.fixture(scope="module")
def cluster():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        # Else it gives up a worker that is restarting 15 s after any test has killed one.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
    ):
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client


def partitioned(data, count=3, shuffled=False):
    """Partitions that cut through situations and people."""
    rows = data.sample(frac=1, random_state=0) if shuffled else data
    cuts = np.linspace(0, len(rows), count + 1).astype(int) + np.r_[0, np.ones(count, int)]
    pieces = [dask.delayed(rows.iloc[a:b]) for a, b in zip(cuts, cuts[1:])]
    return dd.from_delayed(pieces, meta=rows.iloc[:0])


def assert_same(fit, expected):
    assert fit.llf == pytest.approx(expected.llf, abs=1e-8)
    pd.testing.assert_series_equal(fit.params, expected.params, rtol=1e-5, atol=1e-6)
    pd.testing.assert_series_equal(fit.bse, expected.bse, rtol=1e-5)


@pytest.mark.parametrize("name", ["logit", "nested", "mixed", "latent class", "probit", "mdcev"])
def test_every_kind_of_model_equals_the_fit_in_memory(name):
    frame = partitioned(families.data(name), shuffled=name in ("mixed", "probit"))
    assert_same(families.fit(name, frame), families.fitted(name))


@pytest.mark.parametrize("name", ["logit", "mixed"])
def test_parquet_with_its_own_column_names_on_workers(client, tmp_path, name):
    names = {"chid": "trip", "alt": "mode", "panel_id": "person"}
    partitioned(families.data(name).rename(columns=names), 4).to_parquet(tmp_path / "trips")
    frame, expected = dd.read_parquet(tmp_path / "trips"), families.fitted(name)
    fit = families.fit(
        name, frame, choice="choice", alt_var="mode", chid_var="trip", id_var="person"
    )
    assert_same(fit, expected)
    for predicted in (fit.predict(), fit.predict(frame.drop(columns="choice"))):
        assert isinstance(predicted, dd.DataFrame)
        np.testing.assert_allclose(predicted.compute(), expected.predict(), atol=1e-6)
    np.testing.assert_allclose(fit.logsum().compute(), expected.logsum(), atol=1e-5)
    for method in ("effects", "elasticities"):
        ours, theirs = (getattr(each, method)("price").tidy() for each in (fit, expected))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-4, check_index_type=False)


def test_many_small_files_that_dask_reads_together(tmp_path):
    data = families.data("logit")
    partitioned(data, 12).to_parquet(tmp_path / "trips")
    frame = dd.read_parquet(tmp_path / "trips")[
        ["chid", "alt", "choice", "price", "time", "income"]
    ]
    assert_same(
        families.fit("logit", frame.assign(price=frame.price * 1)), families.fitted("logit")
    )


def test_every_covariance_and_a_test(client):
    fit = families.fit("logit", partitioned(families.data("logit")), weights="weight")
    expected = families.fitted("logit").update(weights="weight")
    for kind, cluster in [
        ("hessian", None),
        ("opg", None),
        ("robust", None),
        ("cluster", "panel_id"),
    ]:
        assert_same(fit.with_cov(kind, cluster), expected.with_cov(kind, cluster))
    assert fit.llnull == pytest.approx(expected.llnull)
    ours, theirs = (ml.scoretest(each, nests=families.NESTS) for each in (fit, expected))
    assert ours.statistic == pytest.approx(theirs.statistic)


def test_killing_a_worker_changes_nothing(client, monkeypatch):
    frame = partitioned(families.data("logit"), 4)
    undisturbed, calls, total = families.fit("logit", frame), [], remote.RemoteBlocks.total
    before = client.run(os.getpid)

    def fatal(self, *arguments):
        calls.append(1)
        if len(calls) == 3:
            holders = client.has_what()
            os.kill(before[max(holders, key=lambda worker: len(holders[worker]))], signal.SIGKILL)
        return total(self, *arguments)

    monkeypatch.setattr(remote.RemoteBlocks, "total", fatal)
    fit = families.fit("logit", frame)
    assert len(calls) > 3 and client.run(os.getpid) != before
    assert fit.params.equals(undisturbed.params) and fit.bse.equals(undisturbed.bse)


def test_what_reaches_the_client_does_not_grow_with_the_data(monkeypatch):
    gather, largest = remote.gather, []

    def measured(tasks):
        values = gather(tasks)
        largest[-1] = max(largest[-1], len(pickle.dumps(values)))
        return values

    monkeypatch.setattr(remote, "gather", measured)
    for people in (300, 3000):
        largest.append(0)
        frame = partitioned(families.trips(people))
        ml.mlogit("choice ~ price + time | 0", frame, cluster="panel_id").summary()
    assert largest[1] < 1.1 * largest[0] < 20_000


def test_vuong_s_test():
    data, formula = families.data("mixed"), "choice ~ log(price) + time"
    ours, theirs = (
        ml.vuongtest(families.fitted("mixed"), ml.mlogit(formula, each))
        for each in (partitioned(data), data)
    )
    assert ours.statistic == pytest.approx(theirs.statistic)


def test_levels_and_transforms_are_global():
    data = families.data("logit").sort_values(["region", "chid"])
    data["chid"] = pd.factorize(data.chid)[0]
    formula = "choice ~ scale(price) + center(time) | region"
    frame = partitioned(data.drop(columns="panel_id"), 4)
    assert_same(ml.mlogit(formula, frame), ml.mlogit(formula, data))
    with pytest.raises(ml.SpecificationError, match="poly"):
        ml.mlogit("choice ~ poly(price, 2)", frame)


def test_numbers_that_restart_and_a_person_over_many_partitions():
    data = families.data("mixed").query("panel_id < 40")
    data = data.assign(chid=data.chid % 40, panel_id=data.panel_id // 10)
    given = {"start": families.fitted("mixed").params, "maxiter": 0}
    for panel in (True, False):
        expected = families.fit("mixed", data, panel=panel, **given)
        fit = families.fit("mixed", partitioned(data, 11), panel=panel, **given)
        assert fit.llf == pytest.approx(expected.llf, abs=1e-9)
    predicted = fit.predict().compute().set_index(["panel_id", "chid"])
    np.testing.assert_allclose(predicted, expected.predict(), atol=1e-12)


def test_subsets_gaps_availability_and_codes():
    data = families.data("logit")
    data.loc[data.chid < 250, "price"] = np.nan  # All of the first partition.
    data = data.assign(alt=data.alt.map(families.MODES.index), open=data.choice | (data.time < 3.8))
    arguments = {"alt_levels": dict(enumerate(families.MODES)), "avail": "open", "opposite": "time"}
    arguments |= {"missing": "drop", "alt_subset": ["bus", "car", "rail"]}
    with pytest.warns(ml.MlogitWarning, match="left out"):
        fits = [families.fit("logit", each, **arguments) for each in (partitioned(data), data)]
    assert_same(*fits)
    assert fits[0].nobs == fits[1].nobs


def test_a_fit_outlives_its_client_and_pickles(cluster):
    with Client(cluster):
        fit = families.fit("logit", partitioned(families.data("logit")))
    assert fit.llnull == pytest.approx(families.fitted("logit").llnull)
    assert pickle.loads(pickle.dumps(fit)).summary().as_text() == fit.summary().as_text()


def test_bad_data_is_refused_by_name():
    data = families.data("logit")
    with pytest.raises(ml.DataError, match="long form"):
        families.fit("logit", partitioned(data), varying=["price"])
    with pytest.raises(ml.DataError, match="chid_var"):
        families.fit("logit", partitioned(data.drop(columns="chid")))
    with pytest.raises(ml.DataError, match="Nothing is chosen"):
        families.fit("logit", partitioned(data[data.alt != "bus"]))
    with pytest.raises(ml.DataError, match="empty"):
        families.fit("logit", partitioned(data).query("chid < 0"))


def test_a_fit_outlives_a_restart(client):
    fit, expected = (
        families.fit("logit", partitioned(families.data("logit"))),
        families.fitted("logit"),
    )
    for _ in range(2):
        client.restart()
        np.testing.assert_allclose(fit.predict().compute(), expected.predict(), atol=1e-6)
    assert_same(fit.with_cov("robust"), expected.with_cov("robust"))


@pytest.mark.parametrize("unit", [1.0, pd.Timedelta(days=1)])
def test_clusters_whose_labels_are_whole_in_some_partitions(unit):
    data = families.data("logit")
    data["zone"] = (data.chid % 60).mask(data.chid > data.chid.max() - 9, 2.5) * unit
    fits = [families.fit("logit", each, cluster="zone") for each in (partitioned(data, 5), data)]
    assert_same(*fits)


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("panel", [True, False])
def test_categorical_ids_get_the_draws_that_they_get_in_memory(shuffled, panel):
    data = families.data("mixed").query("panel_id < 40").copy()
    for name in ("chid", "panel_id"):
        codes, labels = pd.factorize(data[name])
        data[name] = pd.Categorical.from_codes(codes, [f"no. {k}" for k in range(len(labels))])
    given = {"start": families.fitted("mixed").params, "maxiter": 0, "panel": panel}
    fit = families.fit("mixed", partitioned(data, 4, shuffled), **given)
    assert fit.llf == pytest.approx(families.fit("mixed", data, **given).llf, abs=1e-9)


def test_categories_that_each_partition_makes_for_itself():
    data = families.data("mixed").query("panel_id < 40")
    data = data.assign(panel_id=data.panel_id.map("no. {}".format), chid=data.chid % 40)
    frame, kind = partitioned(data, 4), {"panel_id": "category", "chid": "category"}
    given = {"start": families.fitted("mixed").params, "maxiter": 0}
    fit, expected = (families.fit("mixed", each.astype(kind), **given) for each in (frame, data))
    assert fit.llf == pytest.approx(expected.llf, abs=1e-9)
    predicted = fit.predict().compute().set_index(["panel_id", "chid"])
    np.testing.assert_allclose(predicted.loc[expected.predict().index], expected.predict())


def test_numbers_that_dask_turns_into_text_are_reported():
    data = families.data("mixed").query("panel_id < 40").reset_index(drop=True)
    given = {"start": families.fitted("mixed").params, "maxiter": 0}
    with pytest.warns(ml.MlogitWarning, match="'panel_id' holds numbers as text"):
        families.fit("mixed", dd.from_pandas(data.astype({"panel_id": object}), 2), **given)
    objects = dd.from_pandas(data.astype({"chid": object}), 2)
    with pytest.warns(ml.MlogitWarning, match="'chid' holds numbers as text"):
        families.fit("mixed", objects, panel=False, **given)
    assert_same(ml.mlogit("choice ~ price", objects), ml.mlogit("choice ~ price", data))
    codes = [8, 9, 10, 11]
    data["alt"] = pd.Series(np.array(codes)[data.alt.map(families.MODES.index)], dtype=object)
    with pytest.warns(ml.MlogitWarning, match="as text.*first alternative is '10'"):
        ml.mlogit("choice ~ price", dd.from_pandas(data, 2))
    fit = ml.mlogit("choice ~ price", dd.from_pandas(data, 2), alt_levels=codes)
    assert_same(fit, ml.mlogit("choice ~ price", data))


def test_new_data_is_read_as_it_is_in_memory():
    data = families.data("logit").assign(open=1)
    data["alt"] = data.alt.map(families.MODES.index).astype(int)
    arguments = {"alt_levels": dict(enumerate(families.MODES)), "avail": "open", "opposite": "time"}
    fits = [
        ml.mlogit("choice ~ price + time | 0", each, **arguments)
        for each in (data, partitioned(data))
    ]
    new = data.assign(open=data.alt != 0, alt=data.alt.replace(1, 7))
    expected = fits[0].predict(new)
    assert list(expected) == [*families.MODES, 7]
    np.testing.assert_allclose(fits[1].predict(new), expected, atol=1e-6)
    for fit in fits:
        np.testing.assert_allclose(fit.predict(partitioned(new)).compute(), expected, atol=1e-6)


def test_long_new_data_keeps_to_avail_and_needs_no_people():
    data = families.data("logit").assign(open=1)
    raw = data.rename(columns={"chid": "trip", "panel_id": "person"})
    fit = families.fit("logit", partitioned(raw), chid_var="trip", id_var="person", avail="open")
    for new in (data, raw.drop(columns="person")):
        new = new.assign(open=new.alt != "bus")
        predicted = fit.predict(partitioned(new)).compute()
        assert (predicted["bus"] == 0).all()
        np.testing.assert_allclose(predicted, fit.predict(new))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"avail": "unchosen"}, "chosen alternative is marked unavailable"),
        ({"avail": "price"}, "must be 0 or 1 in every row"),
        ({"alt_levels": [*families.MODES, "ferry"]}, "'ferry', which 'alt' never holds"),
        ({"alt_levels": ["bus", "bus"]}, "each alternative once"),
        ({"alt_levels": ["bus", "car"]}, "which alt_levels lacks"),
        ({"opposite": "choice"}, "'choice' is not one"),
    ],
)
def test_the_row_step_refuses_the_same_as_in_memory(arguments, message):
    data = families.data("logit")
    data["unchosen"] = ~data.choice | (data.chid != 5)
    for each in (data, partitioned(data, shuffled=True)):
        with pytest.raises(ml.DataError, match=message):
            families.fit("logit", each, **arguments)


def test_a_mistyped_alternative_is_queried():
    data = families.data("logit").astype({"alt": str})
    data.loc[data.alt.eq("rail").idxmax(), "alt"] = "rial"
    with pytest.warns(ml.MlogitWarning, match="'rial'.*beside 'rail'"):
        ml.mlogit("choice ~ price | 0", partitioned(data))
