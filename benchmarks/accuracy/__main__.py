"""Imagery accuracy through exported files: train on two runs, test on the third, all three ways."""

import os
import statistics
import tempfile
import time
from pathlib import Path

from bciserve import lab

people = sorted(Path(os.environ["BCISERVE_DATA"], "imagery").glob("S*"))
for model in ("riemann", "ernn"):
    scores, seconds = [], []
    for person in people:
        runs = sorted(person.glob("*.edf"))
        for test in runs:
            with tempfile.TemporaryDirectory() as folder:
                file, began = Path(folder, "decoder.onnx"), time.perf_counter()
                others = [run for run in runs if run != test]
                lab.train(others, classes={"T1": "left", "T2": "right"}, model=model, out=file)
                seconds.append(time.perf_counter() - began)
                scores.append(lab.evaluate(file, [test]).accuracy)
    print(f"{model}: {statistics.fmean(scores):.1%}; slowest training {max(seconds):.0f} s")
