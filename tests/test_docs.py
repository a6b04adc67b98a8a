"""The manual's Python runs, its commands and flags exist, and its links lead somewhere."""

import json
import re
import shutil
import subprocess
import sys
import textwrap

import click
import pytest
import soundfile as sf

from streamsep import Subscriber
from streamsep._cli.main import COMMANDS, cli
from streamsep._demo.scene import RATE, scene_of
from tests.support import ROOT, STREAMSEP

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("examples/*.md")]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
# The program's name where a command can begin, as opposed to the name of an image, a package or a folder.
CALL = re.compile(r"(?:^|[|;&$(]|=\S* |-m |/bin/|pipx run .*?|uvx .*?) *streamsep +([^|;&#>)\n]*)", re.MULTILINE)
BENCHMARK = re.compile(r"python3? -m ((?:bench|tests|streamsep)\.[\w.]+)([^|;&#>\n]*)")
FLAG = re.compile(r"(?<![\w-])--?[a-z][a-z-]*")
MEETING_S = 8


def blocks(page, languages):
    text = page.read_text(encoding="utf-8")
    found = (block for block in FENCE.finditer(text) if block[1] in languages)
    return {f"{page.name}, line {len(text[: b.start(2)].splitlines())}": textwrap.dedent(b[2]) for b in found}


def shell_text(page):
    inline = re.findall(r"`([^`\n]+)`", FENCE.sub("", page.read_text(encoding="utf-8")))
    return "\n".join([*blocks(page, ("sh", "bash", "shell", "console")).values(), *inline]).replace("\\\n", " ")


def command_named(name):
    return cli.get_command(click.Context(cli), name)


def mistakes_in(text):
    mistakes = []
    for call in CALL.findall(text):
        name, _, arguments = re.sub(r"\"[^\"]*\"|'[^']*'", "TEXT", call).partition(" ")
        if not name or name.isupper():  # a placeholder
            continue
        command, flags = (cli, [name]) if name.startswith("-") else (command_named(name), FLAG.findall(arguments))
        if command is None:
            mistakes.append(f"streamsep {name}")
        else:
            known = {"-h", "--help", *(flag for each in command.params for flag in each.opts + each.secondary_opts)}
            mistakes += [f"streamsep {name} {flag}" for flag in flags if flag not in known]
    for module, arguments in BENCHMARK.findall(text):
        path = ROOT / f"{module.replace('.', '/')}.py"
        path = path if path.exists() or not path.with_suffix("").is_dir() else path.with_suffix("") / "__main__.py"
        if path.exists():
            source = path.read_text(encoding="utf-8") + '"--help"'
            flags = FLAG.findall(arguments.partition(" -- ")[0])
            mistakes += [f"{module} {flag}" for flag in flags if f'"{flag}"' not in source]
        elif not path.stem.isupper():
            mistakes.append(module)
    return mistakes


@pytest.fixture(scope="module")
def meeting(tmp_path_factory):
    path = tmp_path_factory.mktemp("docs") / "meeting.wav"
    sf.write(path, scene_of([(0, 0.2, 2.8), (1, 3, MEETING_S), (0, 6, MEETING_S)], MEETING_S).mixture, RATE)
    return path


@pytest.fixture(scope="module")
def endpoint(meeting):
    """A service that has heard the meeting once, so that it has speakers."""
    command = [*STREAMSEP, "serve", "--file", meeting, "--loop", "--bind", "tcp://127.0.0.1:*"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as service:
        try:
            address = next(found[0] for line in service.stderr if (found := re.search(r"tcp://[\d.]+:\d+", line)))
            with Subscriber(address, speakers=[]) as subscriber:
                while subscriber.receive(60).header.get("sample", 0) < MEETING_S * RATE:
                    pass
            yield address
        finally:
            service.kill()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, ["python"])], ids=lambda page: page.name)
def test_python_blocks_run(page, meeting, endpoint, tmp_path):
    shutil.copy(meeting, tmp_path)
    command = [sys.executable, "-P", ROOT / "tests" / "doc_runner.py", endpoint]
    code = json.dumps(blocks(page, ["python"])).encode()
    run = subprocess.run(command, input=code, cwd=tmp_path, capture_output=True, timeout=300)
    assert run.returncode == 0, run.stderr.decode()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_shell_examples_use_real_commands_and_flags(page):
    assert mistakes_in(shell_text(page)) == []


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_has_an_example_with_real_flags(name):
    examples = command_named(name).help.partition("Example")[2]
    assert f"streamsep {name}" in examples
    assert mistakes_in(examples) == []


def test_a_wrong_command_flag_or_benchmark_is_noticed():
    text = "streamsep split a\ncat a | streamsep serve --stdin x --fast | sox -t f32\npython -m bench.paper --slow"
    assert mistakes_in(text) == ["streamsep split", "streamsep serve --fast", "bench.paper --slow"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", FENCE.sub("", page.read_text(encoding="utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []
