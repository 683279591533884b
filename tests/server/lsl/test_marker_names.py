import numpy as np
import pylsl

from support import eventually, toy_file

SUM = """sum (float[batch, 20, 3] signal) => (float[batch, 3] log_likelihood) {
    time = Constant<value_ints = [1]>()
    log_likelihood = ReduceSum<keepdims = 0>(signal, time)
}"""


def test_a_one_hot_marker_is_named_by_its_column(watched, outlet, name):
    watched.client.push(toy_file(SUM, kind="epoch", window=0.2, epoch_end=0.2))
    amplifier = outlet(["C3", "C4", "Cz"], 100)
    markers = outlet(["left", "right"], 0, name=f"{name}-cues", kind="annotations", fmt="double64")
    watched.client.attach(name, markers=f"{name}-cues", replay=True)
    amplifier.began = pylsl.local_clock()
    markers.lsl.push_sample([0, 1.98], amplifier.began + 0.3)
    noise = np.random.default_rng(0).normal(0, 3, (10, 3))

    def answers():
        amplifier.push(noise)
        return [each.marker for each in watched.poll() if each.marker]

    assert eventually(answers) == ["right"]
