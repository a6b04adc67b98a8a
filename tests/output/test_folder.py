import errno
from pathlib import Path

import pytest

from streamsep import StreamsepError
from streamsep._output.folder import claim_folder, staged_folder, writing

EARLIER = {"speaker-1.wav": "old", "speaker-2.wav": "old", "plot.png": "old", "speaker-notes.wav": "mine"}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "out").mkdir()
    for name, text in EARLIER.items():
        (tmp_path / "out" / name).write_text(text)
    return tmp_path / "out"


def content(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_an_earlier_run_is_kept_unless_the_user_says_otherwise(folder):
    with pytest.raises(StreamsepError, match="--overwrite"), staged_folder(folder, overwrite=False):
        pass
    with pytest.raises(StreamsepError, match="--overwrite"):
        claim_folder(folder, overwrite=False)
    assert content(folder) == EARLIER


def test_overwriting_replaces_the_whole_earlier_run_and_nothing_else(folder):
    with staged_folder(folder, overwrite=True) as stage:
        (stage / "speaker-1.wav").write_text("new")
    assert content(folder) == {"speaker-1.wav": "new", "speaker-notes.wav": "mine"}
    claim_folder(folder, overwrite=True)
    assert content(folder) == {"speaker-notes.wav": "mine"}


@pytest.mark.parametrize("failure", [StreamsepError, KeyboardInterrupt])
def test_a_run_that_fails_changes_nothing(folder, failure):
    for target in (folder, folder / "new"):
        with pytest.raises(failure), staged_folder(target, overwrite=True) as stage:
            (stage / "speaker-1.wav").write_text("new")
            raise failure
        assert content(folder) == EARLIER


def test_an_input_is_never_overwritten_under_any_name(folder, tmp_path):
    (tmp_path / "link.wav").symlink_to(folder / "speaker-2.wav")
    for source in (folder / ".." / "out" / "speaker-1.wav", tmp_path / "link.wav"):
        with pytest.raises(StreamsepError, match="input"), staged_folder(folder, overwrite=True, inputs=[source]):
            pass
    assert content(folder) == EARLIER


def test_two_runs_at_once_are_not_mixed_and_neither_is_lost(tmp_path):
    with pytest.raises(StreamsepError, match="another run"), staged_folder(tmp_path, overwrite=False) as slow:
        (slow / "rest.wav").write_text("slow")
        with staged_folder(tmp_path, overwrite=False) as quick:
            (quick / "rest.wav").write_text("quick")
    assert (tmp_path / "rest.wav").read_text() == "quick"
    assert content(slow) == {"rest.wav": "slow"}


def test_new_results_are_kept_and_named_when_an_old_one_is_held_open(folder, monkeypatch):
    def refuse(path):
        raise PermissionError(errno.EACCES, "It is being used by another process")

    with (
        pytest.raises(StreamsepError, match="close any program") as caught,
        staged_folder(folder, overwrite=True) as stage,
    ):
        (stage / "rest.wav").write_text("new")
        monkeypatch.setattr(Path, "unlink", refuse)
    assert str(stage) in str(caught.value)
    assert content(stage) == {"rest.wav": "new"}


def test_a_file_in_place_of_the_folder_is_a_message(folder):
    for target in (folder / "plot.png", folder / "plot.png" / "below"):
        with pytest.raises(StreamsepError, match="-o"):
            claim_folder(target, overwrite=True)
    assert content(folder) == EARLIER


def test_a_full_disk_is_named_as_such(tmp_path):
    with pytest.raises(StreamsepError, match="too full"), staged_folder(tmp_path, overwrite=False, least_bytes=2**70):
        pass
    with pytest.raises(StreamsepError, match="the disk is full"), writing(tmp_path):
        raise OSError(errno.ENOSPC, "No space left on device")
