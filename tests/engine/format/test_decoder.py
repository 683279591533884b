import json

import onnx
import pytest

from bciserve.engine import Decoder, DecoderError, DeviceError
from support import ECHO_GRAPH, toy_file


def edited(change):
    model = onnx.load_from_string(toy_file())
    change(model)
    return model.SerializeToString()


def with_fields(**fields):
    def change(model):
        entry = model.metadata_props[0]
        entry.value = json.dumps(json.loads(entry.value) | fields)

    return edited(change)


def name_external_file(model):
    tensor = model.graph.initializer.add(name="w", data_type=1, dims=[1], data_location=1)
    tensor.external_data.add(key="location", value="weights.data")


BAD_FILES = {
    "no ONNX graph": b"",
    "not an ONNX file": b"time,C3,C4\n0,1,2\n",
    "cut short": toy_file()[:-40],
    "no bciserve manifest": edited(lambda model: model.ClearField("metadata_props")),
    "format version 99.*Upgrade": with_fields(format_version=99),
    "rest class": with_fields(rest="sleep"),
    "surprise": with_fields(surprise=1),
    "external data": edited(name_external_file),
    "operator 'Identity'": edited(lambda model: setattr(model.graph.node[0], "domain", "my.ops")),
    "does not run": toy_file(channels=("C3",), usual_scale=(1,)),
    "calls for float32": toy_file(classes=("left", "rest")),
    "NaN": toy_file(ECHO_GRAPH.replace("Identity", "Log")),
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_a_file_that_is_no_decoder_is_refused(message):
    with pytest.raises(DecoderError, match=message):
        Decoder(BAD_FILES[message])


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(DecoderError, match=r"Cannot read .*absent\.onnx"):
        Decoder.load(tmp_path / "absent.onnx")


def test_cuda_is_real_or_an_error_that_names_what_is_missing():
    try:
        outcome = Decoder(toy_file(), "cuda")._graph.get_providers()[0]
    except DeviceError as error:
        outcome = str(error)
    assert outcome.startswith(("CUDAExecutionProvider", "Cannot run on CUDA. Missing: "))
