import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from ijp_torch import InputError, SceneConfig, read_scenario
from ijp_torch.core.digests import digest
from ijp_torch.datasets import cache, shards
from ijp_torch.datasets.augmentation import Augmentation, mirrored, perturbed
from ijp_torch.datasets.samples import Sampling, collate_samples, cut_samples
from ijp_torch.datasets.sources import list_source
from ijp_torch.datasets.stream import TrainingStream, shuffled
from tests.support.files import DOCUMENT, write_argoverse
from tests.support.scenes import busy_merge, constant_velocity, mover, planner

SAMPLING = Sampling(windows_per_scenario=2)


@pytest.fixture
def folder(tmp_path):
    for number in range(30):
        (tmp_path / f"{number}.xml").write_text(DOCUMENT.replace("12.5", f"{number + 1}"), encoding="utf-8")
    return tmp_path


@pytest.fixture
def cut(monkeypatch):
    """The names of the scenarios that get cut."""
    names = []
    monkeypatch.setattr(cache, "cut_samples", lambda own, rest: names.append(own.name) or cut_samples(own, rest))
    return names


def prepared(folder, sampling=SAMPLING, workers=1):
    return cache.prepare_windows(list_source(folder), sampling, "test", workers)


def content(samples):
    leaves = [leaf for sample in samples for bundle in sample for leaf in shards._leaves(bundle, "").values()]
    return digest([(leaf.dtype, leaf.shape, leaf.numpy()) if torch.is_tensor(leaf) else leaf for leaf in leaves])


def test_cached_windows_equal_those_cut_directly(tmp_path):
    path = write_argoverse(tmp_path)
    windows, direct = prepared(path, Sampling()), cut_samples(read_scenario(path), Sampling())
    assert len(windows) == len(direct) > 5 and content(windows) == content(direct)
    assert content([collate_samples(list(windows))]) == content([collate_samples(direct)])


def test_only_what_changed_is_cut_again(folder, cut):
    first = prepared(folder)
    assert len(cut) == 30 and len(prepared(folder)) == 60 and len(cut) == 30
    for change in (
        lambda: (folder / "7.xml").write_text(DOCUMENT.replace("12.5", "99"), encoding="utf-8"),
        lambda: (folder / "70.xml").write_text(DOCUMENT, encoding="utf-8"),
        lambda: (first.folder / first.shards[0]).write_bytes(b"ARROW1 and no more"),
    ):
        cut.clear()
        change()
        windows = prepared(folder)
        assert 0 < len(cut) <= 16
    assert len(windows) == 62 and max(float(scene.route.speed_limit[0, 0]) for scene, _ in windows) == 99
    windows.remove_stale_files()
    assert sorted(path.name for path in windows.folder.glob("*.arrow")) == sorted(windows.shards)
    assert prepared(folder, Sampling(SceneConfig(horizon=10), windows_per_scenario=2))[0][1].valid.shape[-1] == 10


def test_a_changed_map_is_noticed(tmp_path, cut):
    path = write_argoverse(tmp_path)
    prepared(path)
    os.utime(tmp_path / "log_map_archive_a.json", (0, 0))
    prepared(path)
    assert len(cut) == 2


def test_an_interrupted_preparation_resumes(folder, cut, monkeypatch):
    write = shards.write_shard

    def failing(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(shards, "write_shard", failing)
        prepared(folder)
    assert 0 < len(cut) < 30 and len(prepared(folder)) == 60 and len(cut) == 30


def test_ranks_that_start_together_cut_each_file_once(folder, cut):
    with ThreadPoolExecutor(3) as pool:
        assert [len(windows) for windows in pool.map(prepared, [folder] * 3)] == [60] * 3 and len(cut) == 30


def test_workers_give_the_same_windows_and_bad_files_are_named_skipped_and_counted(folder, monkeypatch, caplog):
    (folder / "13.xml").write_text("<commonRoad")
    write_argoverse(folder / "test split", steps=50)
    alone = prepared(folder)
    monkeypatch.setenv("IJP_CACHE", str(folder / ".cache"))
    assert content(prepared(folder, workers=2)) == content(alone) and alone.scenarios == 29
    assert "13.xml" in alone.skipped[0] and "withheld" in alone.skipped[1] and "2 skipped, 29 read" in caplog.text


def test_a_cache_that_cannot_be_written_names_the_way_out(folder, monkeypatch):
    monkeypatch.setenv("IJP_CACHE", str(folder / "0.xml"))
    with pytest.raises(InputError, match="set IJP_CACHE"):
        prepared(folder)


@given(size=st.integers(1, 70), key=st.integers())
def test_shuffling_is_a_permutation(size, key):
    assert sorted(shuffled(index, size, key) for index in range(size)) == list(range(size))


def test_a_pass_of_the_stream_holds_each_window_of_each_source_once(folder):
    main, extra = prepared(folder), prepared(folder / "0.xml", Sampling())
    stream = TrainingStream([main, extra], None, 3, Augmentation(), seed=0)
    drawn = [stream[position].window[0].frames[0][:2] for position in range(len(stream))]
    assert sorted(drawn) == sorted(scene.frames[0][:2] for scene, _ in [*main, *extra]) != drawn


def sample_of(world):
    scene, future = cut_samples(world, Sampling())[0]
    return scene.to(torch.float64), future.to(torch.float64)


@torch.no_grad()
def test_a_mirrored_scene_gets_the_mirrored_plan():
    """Nobody is exactly parallel to the road. Such boxes have two nearest corners, and the tie is not mirrored."""
    others = {"follower": mover(-4.6, 3.6, 10.8, 0.004), "second": mover(-13.0, 3.7, 11.0, -0.003)}
    others |= {"leader": mover(15.0, 3.5, 9.5, 0.002)}
    sample = sample_of(replace(world := busy_merge(), tracks={**world.tracks, **others}))
    plain, other = (planner()(scene, constant_velocity(scene)).ego for scene, _ in (sample, mirrored(sample)))
    torch.testing.assert_close(other * torch.tensor([1, -1, 1, -1]), plain, atol=1e-5, rtol=0)


def test_a_perturbed_ego_drives_consistently_and_returns_to_its_recording():
    scene, future = sample_of(busy_merge())
    other, target = perturbed((scene, future), offset=0.6, turn=0.03, speed=1.0, recovery_time=1.0)
    assert (other.state - scene.state)[0, 0].tolist() == pytest.approx([0, 0.6, 1.0, 0.03], abs=1e-6)
    assert (target.states - future.states)[0, 0, -1, 1:].abs().max() < 0.2 and torch.equal(
        other.state[:, 1:], scene.state[:, 1:]
    )
    states = torch.cat([other.history[0, 0], target.states[0, 0]]).numpy()
    step, middle = np.diff(states[:, :2], axis=0) / scene.dt, (states[1:] + states[:-1]) / 2
    np.testing.assert_allclose(
        np.column_stack([np.hypot(*step.T), np.arctan2(step[:, 1], step[:, 0])]), middle[:, 2:], atol=0.02
    )
