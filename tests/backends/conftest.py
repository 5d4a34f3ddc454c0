import pytest

import gpucodec
from gpucodec.codec import selfcheck


@pytest.fixture
def cupy(emulate):
    """Provides the CuPy emulator with its self-checks done, so that they affect no counts."""
    standin = emulate()
    for part in selfcheck.CHECKS:
        selfcheck.check_once(gpucodec.backends.choose("cuda", 1), part)
    standin.cuda.get_current_stream().record(standin.cuda.Event(block=True)).synchronize()
    return standin


@pytest.fixture
def backend(any_kernels):
    return any_kernels
