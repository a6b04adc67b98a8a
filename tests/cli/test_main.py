import os
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

from streamsep import Settings, StreamsepError
from streamsep._cli.main import COMMANDS, cli
from streamsep._cli.options import Choices, separation_options
from streamsep._input.arrays import PRESETS
from tests.support import STREAMSEP


@click.command()
@separation_options
def shared(choices):
    return choices


FLAGS = [option.opts[0] for option in shared.params if not option.is_flag]


def parse(*args):
    return shared.main(args, standalone_mode=False)


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_every_help_has_an_example_and_loads_nothing_heavy(name):
    argv = [sys.executable, "-X", "importtime", *STREAMSEP[1:], *name.split(), "--help"]
    run = subprocess.run(argv, capture_output=True, text=True, check=True)
    assert f"streamsep {name}" in run.stdout.partition("Example")[2]
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"numpy", "scipy", "numba", "zmq", "rich", "sounddevice", "aiohttp", "matplotlib"}


@pytest.mark.parametrize(
    ("args", "environment", "cause"),
    [
        (["seperate"], {}, "choose from demo, separate"),
        (["--nope"], {}, "--nope"),
        (["separate", "a.wav"], {}, "--output"),
        (["separate", "a.wav", "-o"], {}, "requires an argument"),
        (["separate", "a.wav", "-o", "out", "--speaker", "2"], {}, "--speakers"),
        (["separate", "a.wav", "-o", "out", "--speakers", "99"], {}, "from 1 to 12"),
        (["separate", "a.wav", "-o", "out"], {"STREAMSEP_BLOCK_MS": "5"}, "came from STREAMSEP_BLOCK_MS"),
        (["separate", "two\nlines\x1b[2J.wav", "-o", "out"], {}, "no file two lines [2J.wav"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(tmp_path, args, environment, cause):
    run = subprocess.run(STREAMSEP + args, capture_output=True, text=True, cwd=tmp_path, env=os.environ | environment)
    assert (run.returncode, run.stdout, len(run.stderr.splitlines())) == (2, "", 1)
    assert cause in run.stderr
    assert not list(tmp_path.iterdir())


def test_a_flag_beats_the_command_s_variable_which_beats_the_general_one():
    def speakers(*args, **environment):
        with CliRunner().isolation(env=environment):
            command = cli.get_command(click.Context(cli), "separate")
            return command.make_context("separate", ["a.wav", "-o", "out", *args]).params["n_speakers"]

    assert speakers() is None
    assert speakers(STREAMSEP_SPEAKERS="2", STREAMSEP_SERVE_SPEAKERS="5") == 2
    assert speakers(STREAMSEP_SPEAKERS="2", STREAMSEP_SEPARATE_SPEAKERS="3") == 3
    assert speakers("--speakers", "4", STREAMSEP_SEPARATE_SPEAKERS="3") == 4


def test_no_options_give_the_library_s_defaults():
    assert parse() == Choices(Settings())


@settings(derandomize=True, deadline=None, database=None)
@given(
    st.builds(
        Settings,
        method=st.sampled_from(["default", "paper"]),
        n_speakers=st.integers(1, 12),
        masking=st.booleans(),
        lookahead_ms=st.floats(2, 64),
        block_ms=st.integers(1, 50).map(lambda steps: 4 * steps),
        window_s=st.floats(4, 30),
        leave_after_s=st.floats(min_value=5),
    )
)
def test_any_valid_settings_can_be_typed(wanted):
    fields = ("method", "lookahead_ms", "block_ms", "window_s", "leave_after_s")
    args = [f"--{field.replace('_', '-')}={getattr(wanted, field)}" for field in fields]
    assert parse(*args, f"--speakers={wanted.n_speakers}", *["--no-masking"] * (not wanted.masking)).settings == wanted


@settings(derandomize=True, deadline=None, database=None, max_examples=300)
@given(st.sampled_from(FLAGS), st.text() | st.floats().map(str) | st.integers().map(str) | st.just("9" * 400))
def test_any_value_is_accepted_or_refused_by_the_name_of_its_flag(flag, text):
    try:
        assert isinstance(parse(f"{flag}={text}"), Choices)
    except click.UsageError as error:
        assert flag in error.format_message()


def test_a_device_s_preset_applies_unless_another_array_is_given():
    name = "ReSpeaker 4 Mic Array (UAC1.0)"
    setup = parse().for_stream(16_000, 6, name)
    assert (setup.channels, setup.settings.mics_m) == ((1, 2, 3, 4), PRESETS["respeaker4"].mics_m)
    assert parse("--array", "xvf3800").for_stream(16_000, 6, name).channels == (2, 3, 4, 5)


@pytest.mark.parametrize(
    ("rate", "n_channels", "cause"), [(16_000, 1, "mono"), (16_000, 64, "--channels"), (4000, 2, "rate")]
)
def test_a_stream_beyond_the_limits_is_refused(rate, n_channels, cause):
    with pytest.raises(StreamsepError, match=cause):
        parse().for_stream(rate, n_channels)


@pytest.mark.parametrize(("raised", "status"), [("KeyboardInterrupt", 130), ("EOFError", 1), ("OSError", 1)])
def test_only_ctrl_c_passes_for_ctrl_c(raised, status):
    code = f"""
from streamsep._cli import keys, main
def fail(**_): raise {raised}("the cause")
keys.keys.callback = fail
main.main(["keys", "room"])
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (run.returncode, f"{raised}: the cause" in run.stderr) == (status, status == 1)


@pytest.mark.parametrize(("name", "flag"), [("separate", "--format"), ("listen", "--rate")])
def test_a_variable_does_not_reach_an_option_that_only_shares_its_name(name, flag):
    (option,) = (each for each in cli.get_command(click.Context(cli), name).params if flag in each.opts)
    with CliRunner().isolation(env={"STREAMSEP_FORMAT": "s16le", "STREAMSEP_RATE": "48000"}):
        assert option.resolve_envvar_value(click.Context(cli)) is None
