"""How many warps of a kernel fit an SM of sm_89, from what `nvcc -Xptxas -v` prints."""

import re

_REPORT = re.compile(r"entry function '(\w+)'.*?Used (\d+) registers([^\n]*)", re.S)
_REGISTERS, _SHARED_BYTES, _RESERVED_BYTES, _MOST_WARPS = 1 << 16, 100 << 10, 1 << 10, 48


def usage(report):
    """Each kernel's registers a thread, and shared bytes a block."""
    return {
        name: (int(registers), sum(map(int, re.findall(r"(\d+) bytes smem", rest))))
        for name, registers, rest in _REPORT.findall(report)
    }


def warps_that_fit(report, block):
    warps, found = block // 32, {}
    for name, (registers, shared) in usage(report).items():
        by_registers = _REGISTERS // 4 // (32 * -(-registers // 8) * 8) * 4 // warps
        by_memory = _SHARED_BYTES // (-(-shared // 128) * 128 + _RESERVED_BYTES)
        found[name] = warps * min(by_registers, by_memory, _MOST_WARPS // warps)
    return found
