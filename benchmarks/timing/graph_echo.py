"""The bare echo, and one graph call for each message: the least that this design could cost."""

import functools
import sys

import numpy as np

from bciserve.engine import Decoder
from bciserve.engine._inference import StreamGraph
from bciserve.workflows._subprocess import echo, main

if __name__ == "__main__":
    decoder = Decoder.load(sys.argv[1])
    features = np.random.default_rng(0).standard_normal((8, decoder.manifest.feature_count))
    main(echo(functools.partial(StreamGraph(decoder).run, features)))
