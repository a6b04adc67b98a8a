import subprocess
import sys

PROGRAM = """
import streamsep
from streamsep._demo.scene import RATE, scene_of
from streamsep._kernels import jit
from streamsep._live.warm_up import compile_kernels

def compiled():
    return {(each.__name__, types) for each in jit._files for types in each.signatures}

compile_kernels()
before = compiled()
for ms in (4, 1000):
    mixture = scene_of([(0, 0.5, 4), (1, 2.5, 6)], 6).mixture
    assert streamsep.separate(mixture, RATE, streamsep.Settings(lookahead_ms=ms), causal=True).speakers
assert compiled() == before, compiled() - before
"""


def test_no_kernel_is_left_to_be_compiled_while_people_talk():
    """In a process of its own, where no other test has run any."""
    run = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
