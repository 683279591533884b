"""pylsl, or a clear error where its native library is missing."""

from bciserve.engine._errors import MissingExtraError

try:
    import pylsl as pylsl
except (ImportError, RuntimeError) as error:
    raise MissingExtraError(
        "LSL needs the native library liblsl, and pylsl has none that loads on this machine. "
        "Install it (`conda install -c conda-forge liblsl`, or from "
        "https://github.com/sccn/liblsl/releases), and set PYLSL_LIB to the path of its file."
    ) from error

LSL_ERRORS = (pylsl.util.LostError, pylsl.util.TimeoutError)
