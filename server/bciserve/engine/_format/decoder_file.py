"""The container of a decoder: one ONNX file, with the manifest in its metadata."""

import hashlib
from collections.abc import Iterator

import onnx
from google.protobuf.message import DecodeError, Message

from bciserve._common import DecoderError, listing

from .manifest import METADATA_KEY, Manifest, parse_manifest

_REMEDY = "Make a decoder with `bciserve train`."

SIGNAL_INPUT = "signal"
SCORE_OUTPUT = "log_likelihood"
# Before the name of a weight that is kept for training, and that no node reads.
UNUSED_WEIGHT = "unused/"


def version_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]


def with_manifest(model: onnx.ModelProto, manifest: Manifest) -> bytes:
    """The bytes of a decoder file. Replaces the metadata of `model`."""
    later = {"quality", "features"} if manifest.format_version == 1 else None
    onnx.helper.set_model_props(model, {METADATA_KEY: manifest.model_dump_json(exclude=later)})
    content: bytes = model.SerializeToString(deterministic=True)
    return content


def read_manifest(content: bytes) -> Manifest:
    """The manifest of a file whose graph is safe to hand to the runtime."""
    try:
        model = onnx.ModelProto.FromString(content)
    except DecodeError:
        raise DecoderError(f"It is not an ONNX file, or is cut short. {_REMEDY}") from None
    if not model.HasField("graph"):
        raise DecoderError(f"It holds no ONNX graph. {_REMEDY}")
    metadata = {entry.key: entry.value for entry in model.metadata_props}
    if METADATA_KEY not in metadata:
        raise DecoderError(
            "It is an ONNX model with no bciserve manifest. Make a decoder of it with "
            "`bciserve convert`, given its channels, sample rate, classes and input layout."
        )

    for part in _parts(model):
        if isinstance(part, onnx.TensorProto) and part.data_location == onnx.TensorProto.EXTERNAL:
            raise DecoderError("It names external data files. Export it as a single file.")
        if isinstance(part, onnx.NodeProto) and (
            part.domain not in ("", "ai.onnx") or part.op_type in ("Loop", "Scan")
        ):
            raise DecoderError(
                f"It uses the operator {listing([part.op_type])}. "
                "Export it with standard operators and no loops."
            )
    return parse_manifest(metadata[METADATA_KEY])


def _parts(message: Message) -> Iterator[Message]:
    """Every message inside, at any depth: tensors and nodes also hide in attributes."""
    yield message
    for field, value in message.ListFields():
        if field.message_type is not None:
            for child in [value] if isinstance(value, Message) else value:
                yield from _parts(child)
