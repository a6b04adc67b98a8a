"""Every scene by its name: the still ones of scenes.py, and the living ones, which are named SITUATION-ARRAY.

python -m bench.simulation.catalogue                    list the scenes
python -m bench.simulation.catalogue walk-uma8 3 DIR    write mixture.wav, references.wav and scene.json
"""

import sys
from pathlib import Path

from bench.simulation import life, noises, scenes
from bench.simulation.scene_cache import cached
from bench.simulation.situations import SITUATIONS

LIVING = {f"{key}-{array}": (situation, array) for key, situation in SITUATIONS.items() for array in scenes.ARRAYS}
NAMES = (*scenes.RECIPES, *LIVING)
# Each hard situation on one array: all of them on all arrays would take hours.
USUAL_LIVING = (
    *("pair-uma8", "table-uma8", "walk-uma8"),
    *("robot-respeaker4", "seats-respeaker4", "clatter-respeaker4", "radio-respeaker4"),
)


def make(name: str, seed: int) -> scenes.Scene:
    if name not in LIVING:
        return scenes.make(name, seed)
    situation, array = LIVING[name]
    return cached(f"{name}-{seed}", lambda: life.build(situation, scenes.ARRAYS[array], seed))


def style(name: str) -> str:
    """How people talk: all at once ("nonstop", "sentences"), one after another ("turns", "chat"), or "command"."""
    return (LIVING[name][0] if name in LIVING else scenes.RECIPES[name]).style


def usual() -> list[str]:
    """What is measured when no scene is named, as far as the data at hand allows."""
    missing = [kind for kind in noises.RECORDED if not (scenes.NOISES / kind).is_dir()]
    return scenes.available() + [name for name in USUAL_LIVING if LIVING[name][0].noise not in missing]


if __name__ == "__main__":
    if len(sys.argv) == 4:
        scenes.write(make(sys.argv[1], int(sys.argv[2])), Path(sys.argv[3]))
    else:
        for scene_name, recipe in scenes.RECIPES.items():
            print(f"{scene_name:20} {recipe}")
        for situation_name, each in SITUATIONS.items():
            print(f"{situation_name + '-ARRAY':20} {each.about}")
        print("ARRAY is one of", ", ".join(scenes.ARRAYS))
