"""Files as people save them give the same result, and damaged or huge ones end in our own error."""

import gzip
import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ijp_torch import InputError, read_scenario, save_scenario
from ijp_torch.core.digests import digest
from ijp_torch.datasets import limits
from ijp_torch.datasets.samples import Sampling, cut_samples
from ijp_torch.training.fit import prepare_run
from tests.support.files import DOCUMENT, write_argoverse
from tests.support.interaction_files import write_site
from tests.support.nuplan_files import in_boston, write_nuplan
from tests.support.waymo_files import record, write_shard

SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "legacy code page": lambda text: text.encode("cp1252"),
    "declared code page": lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "blank first line": lambda text: b"\n" + text.encode(),
}


def content_of(path):
    return digest(replace(read_scenario(path), name=""))


@pytest.mark.parametrize("way", SAVED_AS)
def test_scenarios_and_configs_read_the_same_however_they_were_saved(tmp_path, way):
    save, odd = SAVED_AS[way], tmp_path / "Mes données"
    odd.mkdir()
    (tmp_path / "scene.xml").write_text(DOCUMENT, encoding="utf-8")
    (odd / "SCENE.XML").write_bytes(save(DOCUMENT))
    (odd / "SCENE.XML.GZ").write_bytes(gzip.compress(save(DOCUMENT)))
    assert content_of(odd / "SCENE.XML") == content_of(odd / "SCENE.XML.GZ") == content_of(tmp_path / "scene.xml")

    table, chart = write_argoverse(tmp_path), tmp_path / "log_map_archive_a.json"
    (odd / "scenario_a.PARQUET").write_bytes(table.read_bytes())
    (odd / "log_map_archive_a.JSON").write_bytes(save(chart.read_text("utf-8")))
    assert content_of(odd / "scenario_a.PARQUET") == content_of(table)

    trainer = f"trainer:\n  logger: false\n  default_root_dir: {tmp_path}\n"
    (odd / "RUN.YAML").write_bytes(save(f"{trainer}model:\n  learning_rate: 1e-3\ndata:\n  path: {odd}\n"))
    run = prepare_run(["--config", str(odd / "RUN.YAML")])
    assert (run.model.learning_rate, run.datamodule.path) == (0.001, str(odd))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (DOCUMENT.replace("<x>200</x>", "<x>1e7</x>"), "length of lane 3 .* above the limit"),
        (DOCUMENT.replace("<x>65</x>", "<x>1e300</x>"), "coordinate of track 5"),
        (DOCUMENT.replace("<exact>65</exact>", "<exact>1e9</exact>"), "a time of track 5"),
        (DOCUMENT.replace('"0.1"', '"1e-5"'), "time step"),
        (DOCUMENT.replace("<lanelet", "<a>" * 300 + "</a>" * 300 + "<lanelet", 1), "depth"),
        (DOCUMENT.replace("<lanelet", "<staticObstacle/>" * 20_001 + "<lanelet", 1), "number of tracks is 20,004"),
        (DOCUMENT.replace("<lanelet", "<lanelet/>" * 100_001 + "<lanelet", 1), "number of lanes"),
    ],
    ids=["lane length", "coordinate", "duration", "time step", "nesting", "tracks", "lanes"],
)
def test_a_file_past_a_limit_is_refused(tmp_path, content, cause):
    (tmp_path / "scene.xml").write_text(content, encoding="utf-8")
    with pytest.raises(InputError, match=f"scene.xml: .*{cause}"):
        read_scenario(tmp_path / "scene.xml")


def test_size_counts_after_unzipping(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 2**20)
    (tmp_path / "scene.xml.gz").write_bytes(gzip.compress(b" " * 2**21))
    with pytest.raises(InputError, match="after unzipping is above the limit of 1 MiB"):
        read_scenario(tmp_path / "scene.xml.gz")


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    """For each file that can be damaged: it, its content, and the file to open."""
    folder = tmp_path_factory.mktemp("damaged")
    table, (log, _) = write_argoverse(folder), write_nuplan(in_boston("left-turn"), folder)
    (folder / "scene.xml").write_text(DOCUMENT, encoding="utf-8")
    save_scenario(read_scenario(folder / "scene.xml"), folder / "scene.ijp")
    opens = {table: table, folder / "log_map_archive_a.json": table, log: log, next(folder.rglob("map.gpkg")): log}
    opens |= {folder / name: folder / name for name in ("scene.xml", "scene.ijp")}
    tracks, shard = write_site(folder), write_shard(folder / "a.tfrecord", [record(steps=41)])
    opens |= {tracks: tracks, next(folder.rglob("*.osm")): tracks, shard: shard}
    return {path.suffix: (path, path.read_bytes(), opened) for path, opened in opens.items()}


def assert_read_or_refused(path, original, opened, content):
    path.write_bytes(content)
    try:
        samples = cut_samples(read_scenario(opened), Sampling(windows_per_scenario=1))
    except InputError as error:
        assert opened.name in str(error)
    else:
        assert all(scene.history.isfinite().all() for scene, _ in samples)
    finally:
        path.write_bytes(original)


@pytest.mark.parametrize("suffix", [".xml", ".parquet", ".json", ".ijp", ".db", ".gpkg", ".csv", ".osm", ".tfrecord"])
@given(place=st.floats(0, 1), filler=st.binary(max_size=12) | st.sampled_from([b"9e99", b"null", b"-", None]))
def test_a_truncated_or_damaged_file_is_read_or_refused_by_our_own_error(originals, suffix, place, filler):
    path, original, opened = originals[suffix]
    cut = int(place * len(original))
    content = original[:cut] + (b"" if filler is None else filler + original[cut + len(filler) :])
    assert_read_or_refused(path, original, opened, content)


@given(
    choices=st.lists(st.integers(0, 99), min_size=1, max_size=5),
    value=st.sampled_from([None, [], {}, "x", 1e308, -1, [[]]]),
)
def test_a_map_with_a_wrong_value_anywhere_is_read_or_refused(originals, choices, value):
    path, original, opened = originals[".json"]
    node = content = json.loads(original)
    for choice in choices:
        if node and isinstance(node, dict | list):
            parent, key = node, (list(node) if isinstance(node, dict) else range(len(node)))[choice % len(node)]
            node = parent[key]
    parent[key] = value
    assert_read_or_refused(path, original, opened, json.dumps(content).encode())
