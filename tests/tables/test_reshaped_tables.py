"""One data set and one parameter table, permuted, relabelled and reshaped through every form that is accepted."""

import gzip
import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import model

import compartc
from compartc.run.arguments.data import read_data
from compartc.run.arguments.parameters import read_parameters

LABELS = [["north", "south", "east"], ["06", "10", "01"], ["3", "1", "2"], ["0-4", "5-14", "15+"], ["2", "0", "1"]]
OTHER_LABELS = [["f", "m"], ["1", "0"]]
SATURDAYS = pd.date_range("2020-12-19", periods=5, freq="7D")
WEEKS = [(2020, 51), (2020, 52), (2020, 53), (2021, 1), (2021, 2)]


def program(places, groups):
    return model(f"""
        time: {{unit: week, start: 2020-12-12, dt: 1}}
        strata: {{place: {places}, group: {groups}}}
        parameters: {{"N[place]": 0, "C[place, group]": 0}}
        compartments: {{X: 1}}
        observations: {{"cases[place]": poisson(mean = X)}}
    """)._program


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def shuffled(random, frame):
    return frame.iloc[random.permutation(len(frame))]


def relabelled(random, labels, slip):
    """Each label in another spelling. A slip spoils one, so that the only right answer is an error."""
    spell = pick(random, str, str.upper, lambda label: int(label) if labels[0].isdigit() else label.replace("-", "_"))
    spelled = [spell(label) for label in labels]
    if slip:
        spelled[random.integers(len(labels))] = spell("77" if labels[0].isdigit() else "odd")
    return spelled


def stored(random, frame, folder, **keys):
    """A frame in one of the formats, with its index as columns where it has one."""
    path, index = folder / f"table{random.integers(1 << 30)}", frame.index.name is not None
    form = pick(random, "frame", "csv", "semicolons", "gzip", "title", "parquet", "xlsx", "ods")
    frame = frame if form == "frame" else frame.rename(columns=str)
    if form == "parquet":
        frame.to_parquet(path, index=index)
    elif form in ("xlsx", "ods"):
        frame.to_excel(path := path.with_suffix(f".{form}"), index=index)
    elif form != "frame":
        text = frame.to_csv(index=index, **({"sep": ";", "decimal": ","} if form == "semicolons" else {}))
        raw = ("Weekly report\n\n" * (form == "title") + text).encode(pick(random, "utf-8", "utf-16"))
        path.write_bytes(gzip.compress(raw) if form == "gzip" else raw)
    return compartc.table(frame if form == "frame" else path, **keys)


def data_in_some_form(random, values, labels, folder, slip):
    wide = pd.DataFrame(values, SATURDAYS.rename("date"), relabelled(random, labels, slip))
    if random.random() < 0.4:
        wide[88 if isinstance(wide.columns[0], int | np.integer) else "88"] = 5
    wide = shuffled(random, shuffled(random, wide).T).T
    layout, keys = pick(random, "wide", "long", "sparse", "filtered", "across", "xarray"), {}
    if layout == "xarray":
        return xr.DataArray(wide, dims=("date", "place"), name="cases").T
    if layout == "across":
        frame = wide.T.rename(
            columns=lambda date: date.strftime(pick(np.random.default_rng(values[0, 0]), "%Y-%m-%d", "%m/%d/%y"))
        )
        return stored(random, frame.rename_axis("place"), folder)
    if layout == "wide":
        frame = wide.rename(columns=pick(random, "cases[{}]", "cases_{}", "Cases {}").format).reset_index()
    else:
        frame = wide.rename_axis(columns="place").stack().rename("cases").reset_index()
        if layout == "sparse":
            frame, keys["absent"] = frame[frame.cases > 0], 0
        if layout == "filtered":
            frame, keys["where"] = pd.concat([frame.assign(kind="a"), frame.assign(kind="b", cases=1)]), {"kind": "A"}
    if (clock := pick(random, "date", "%d.%m.%Y", "%d-%b-%y", "weeks", "numbers")) == "weeks":
        frame[["Y", "W"]] = [WEEKS[SATURDAYS.get_loc(date)] for date in frame.pop("date")]
        keys["time"] = {"year": "Y", "week": "W", "calendar": "mmwr"}
    elif clock == "numbers":
        frame["time"] = [SATURDAYS.get_loc(date) + 1 for date in frame.pop("date")]
    elif clock != "date":
        frame["date"] = frame["date"].dt.strftime(clock)
    return stored(random, shuffled(random, shuffled(random, frame).T).T.infer_objects(), folder, **keys)


def parameter_in_some_form(random, values, labels, folder, slip):
    names = ["place", "group"][: values.ndim]
    coords = {name: relabelled(random, own, slip and name == "place") for name, own in zip(names, labels, strict=False)}
    array = xr.DataArray(values, coords)
    if random.random() < 0.4:
        array = xr.concat([array, array[:1].assign_coords(place=[type(coords["place"][0])(88)])], "place")
    array = array.isel({name: random.permutation(array.sizes[name]) for name in names})
    array = array.transpose(*random.permutation(names)).rename("value")
    series = shuffled(random, array.to_series())
    match pick(random, "xarray", "series", "dict", "long", "renamed", "matrix"):
        case "xarray":
            return array
        case "series":
            return series
        case "dict":
            return array.transpose(*names).to_series().to_dict()
        case "matrix" if values.ndim == 2:
            return stored(random, array.to_pandas(), folder)
        case "renamed":
            frame = series.reset_index()[[*names, "value"]].rename(columns={"place": "code"})
            return stored(random, frame, folder)
    return stored(random, series.reset_index(), folder)


@pytest.mark.parametrize(("places", "groups"), list(itertools.product(LABELS, OTHER_LABELS)))
def test_every_form_gives_the_same_numbers_and_a_slip_gives_none(folder, places, groups):
    loaded, random = program(places, groups), np.random.default_rng([LABELS.index(places), OTHER_LABELS.index(groups)])
    cases = np.array([[3, 0, 7], [0, 1210, 2], [5, 1, 0], [0, 0, 4], [9, 8, 6]])
    parameters = {"N": np.array([1.5, 20.25, 300]), "C": np.array([[0.5, 1.5], [2.5, 3], [4, 5.5]])}
    for attempt in range(16):
        slip = attempt % 4 == 3
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                data = read_data(loaded, data_in_some_form(random, cases, places, folder, slip))
                if slip:  # a wide table may lack a column, and says so
                    assert any("has no column for" in str(warning.message) for warning in caught)
                assert data.times.tolist() == [1, 2, 3, 4, 5]
                assert ((data.values == cases) | (slip & np.isnan(data.values))).all()
            except compartc.DataError:
                if not slip:
                    raise
            for name, right in parameters.items():
                given = {name: parameter_in_some_form(random, right, [places, groups], folder, slip)}
                if slip:
                    with pytest.raises(compartc.DataError):
                        read_parameters(loaded.model, given)
                else:
                    np.testing.assert_array_equal(read_parameters(loaded.model, given).values[name][0], right)
