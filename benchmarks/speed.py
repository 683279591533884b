"""Speed and memory, as ratios within one run. See docs/latency.md."""

import argparse
import sys
import tempfile
from pathlib import Path

from bciserve.workflows._bench import STANDARD, standard_decoder
from timing import compute, serving

PARTS = ("peers", "capacity", "memory", "start", "lab-loop", "scaling", "models")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--triton", type=Path, metavar="VENV", help="one with nvidia-pytriton")
    parser.add_argument("--seconds", type=float, default=15, help="for each peer (default: 15)")
    asked = parser.parse_args()
    if "peers" in asked.only and not asked.triton:
        print("Leaving Triton out. Give --triton to time it.", file=sys.stderr)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        decoders = {each: standard_decoder(each, folder / "x.onnx") for each in STANDARD}
        parts = {
            "peers": lambda: serving.peers(decoders, folder, asked.triton, asked.seconds),
            "capacity": lambda: serving.capacity(decoders, folder),
            "memory": lambda: serving.memory(decoders, folder),
            "start": lambda: serving.start(folder),
            "lab-loop": lambda: compute.lab_loop(folder),
            "scaling": lambda: compute.scaling(folder) + serving.scaling(decoders["ernn"], folder),
            "models": lambda: compute.each_model(folder),
        }
        figures = [figure for part in asked.only for figure in parts[part]()]
    print("\n| figure | measured | target |\n|---|---|---|", *figures, sep="\n")
    sys.exit(0 if all(figure.met for figure in figures) else 1)


if __name__ == "__main__":
    main()
