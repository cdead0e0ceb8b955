"""The patch that decompresses bz2 bags on several threads, and its fallback to plain rosbags."""

import bz2
import importlib.metadata
import threading
from itertools import chain, islice

import numpy as np
import pytest
from rosbags.rosbag1 import Reader, reader

from gtcalib import InputError
from gtcalib.recording.ros import rosbags_patch
from gtcalib.recording.ros.bag_files import BagFile
from tests.recording.writers import image_message, write_bag

NOISE = np.random.default_rng(0).integers(0, 255, (10, 480, 640), np.uint8)
MESSAGES = [image_message("/cam", 10**9 + 10**7 * k, image) for k, image in enumerate(NOISE)]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_bag(tmp_path_factory.mktemp("bz2"), "ros1-bz2", MESSAGES)


@pytest.fixture(scope="module")
def expected(path):
    with Reader(path) as plain:
        return [(connection.topic, *rest) for connection, *rest in plain.messages()]


@pytest.fixture
def on_main_thread(monkeypatch):
    """For each chunk that is decompressed, whether the main thread did it."""
    calls, real = [], bz2.BZ2Decompressor

    def decompressor():
        calls.append(threading.current_thread() is threading.main_thread())
        return real()

    monkeypatch.setattr(bz2, "BZ2Decompressor", decompressor)
    return calls


@pytest.fixture(autouse=True)
def tested_version(monkeypatch):
    """Try the patch on whichever rosbags is installed, so that a new version can be tested."""
    monkeypatch.setattr(rosbags_patch, "TESTED_VERSIONS", (rosbags_patch.installed_version(),))
    rosbags_patch._note_fallback.cache_clear()


def untested_version(monkeypatch):
    monkeypatch.setattr(rosbags_patch, "TESTED_VERSIONS", ("0.0.1",))


def changed_internals(monkeypatch):
    monkeypatch.delattr(reader.Chunk, "_replace")


def failure_after_one_chunk(monkeypatch):
    def failing(function, items, threads):
        return chain(islice(map(function, items), 1), (1 // 0 for _ in items))

    monkeypatch.setattr(rosbags_patch, "map_ahead", failing)


def test_the_version_is_the_one_that_the_package_declares():
    assert rosbags_patch.installed_version() == importlib.metadata.version("rosbags")


def test_a_tested_version_decompresses_on_other_threads(path, expected, on_main_thread, caplog):
    assert list(BagFile(path).messages(["/cam"], 2)) == expected
    assert len(on_main_thread) > 2 and not any(on_main_thread) and not caplog.records


@pytest.mark.parametrize("fault", [untested_version, changed_internals, failure_after_one_chunk])
def test_the_fallback_gives_the_same_messages_and_one_note(
    path, expected, on_main_thread, monkeypatch, caplog, fault
):
    fault(monkeypatch)
    for _ in range(2):
        assert list(BagFile(path).messages(["/cam"], 2)) == expected
    (note,) = caplog.messages
    assert "decompressed on one thread" in note and all(on_main_thread)


def test_a_bag_that_needs_no_patch_gets_no_note(tmp_path, monkeypatch, caplog):
    untested_version(monkeypatch)
    bag = BagFile(write_bag(tmp_path, "ros1-lz4", MESSAGES[:2]))
    assert len(list(bag.messages(["/cam"], 2))) == 2 and not caplog.records


def test_a_corrupt_chunk_gets_the_same_error_with_or_without_the_patch(
    path, tmp_path, monkeypatch, caplog
):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 0xFF
    (corrupt := tmp_path / "corrupt.bag").write_bytes(data)

    def error():
        with pytest.raises(InputError, match=r"cannot be read as a bag.*rosbag reindex") as raised:
            list(BagFile(corrupt).messages(["/cam"], 2))
        return str(raised.value)

    patched = error()
    assert not caplog.records
    untested_version(monkeypatch)
    assert error() == patched
