"""ONNX Runtime sessions, on the device that was asked for or not at all."""

import contextlib
import ctypes
import functools
import io
import os
import re
from typing import Any, Literal

import onnx.parser

from ._errors import DeviceError, InputError, gist

# Official builds report usage, and read this when they are imported.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import onnxruntime

onnxruntime.disable_telemetry_events()
# Failures reach callers as exceptions. The runtime's own log would only repeat them.
onnxruntime.set_default_logger_severity(4)

Device = Literal["auto", "cpu", "cuda"]

_CUDA = "CUDAExecutionProvider"
_PROBE = '<ir_version: 9, opset_import: ["": 20]> probe (float[1] x) => (float[1] y) {y = Tanh(x)}'


def choose_device(device: Device) -> Device:
    """`cpu` or `cuda`, known to work. `auto` is the CPU, where small graphs are quick."""
    if device not in ("auto", "cpu", "cuda"):
        raise InputError(f"Unknown device {device!r}. Use 'auto', 'cpu' or 'cuda'.")
    if device != "cuda":
        return "cpu"
    _prepare_cuda()
    return device


def open_graph(content: bytes, device: Device) -> Any:
    """An inference session. `device` comes from `choose_device`."""
    options = onnxruntime.SessionOptions()
    # Waking a thread pool costs more than a small graph, and an idle pool spins.
    options.intra_op_num_threads = 1
    options.inter_op_num_threads = 1
    options.log_severity_level = 4
    # TF32 keeps 10 bits of each number, too few to give the CPU's probabilities.
    provider = (_CUDA, {"use_tf32": 0}) if device == "cuda" else "CPUExecutionProvider"
    session = onnxruntime.InferenceSession(content, options, [provider], enable_fallback=0)
    # Without its libraries, the CUDA provider is left out and nothing is raised.
    if device == "cuda" and _CUDA not in session.get_providers():
        raise _no_cuda("a CUDA provider that loads (check the versions of CUDA and cuDNN)")
    return session


@functools.cache
def _prepare_cuda() -> None:
    if _CUDA not in onnxruntime.get_available_providers():
        raise _no_cuda("the onnxruntime-gpu package (this build has no CUDA provider)")
    with contextlib.redirect_stdout(io.StringIO()) as report:
        onnxruntime.preload_dlls()
    missing = re.findall(r"Failed to load (\S+):", report.getvalue())
    driver = "nvcuda.dll" if os.name == "nt" else "libcuda.so.1"
    try:
        ctypes.CDLL(driver)
    except OSError:
        missing.insert(0, f"the NVIDIA driver ({driver})")
    if missing:
        raise _no_cuda(", ".join(missing))
    try:
        open_graph(onnx.parser.parse_model(_PROBE).SerializeToString(), "cuda")
    except DeviceError:
        raise
    except Exception as error:  # the runtime's errors share no other base
        raise _no_cuda(f"a GPU that works ({gist(error)})") from error


def _no_cuda(missing: str) -> DeviceError:
    return DeviceError(
        f"Cannot run on CUDA. Missing: {missing}. It takes an NVIDIA GPU, its driver and the "
        "`cuda` extra (pip install '.[cuda]' in the project's folder). Or use --device cpu."
    )
