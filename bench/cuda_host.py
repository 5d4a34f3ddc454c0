"""What can be measured of the CUDA path with no GPU: the host's time, and the occupancy."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import common
import remote
from common import WAYS, Targets

from gpucodec.backends.cuda import tiles

sys.path.append(str(remote.HERE / "tests"))
from emulation import occupancy
from free_device import FRAMES


def host_times(path: Path, release: Path, rounds: int) -> Targets:
    rgbe, sides, targets = common.mirrored(path, common.ULTRA_HD), remote.both(release), []
    for way in WAYS:
        tasks = {side: side.task(f"free_device.{way}_stream", rgbe) for side in sides}
        totals = common.best_times(tasks, rounds)
        held = [totals[side] * side.gil_share(tasks[side]) for side in sides]
        for what, (old, new), limit in ("in all", totals.values(), 0.5), ("GIL held", held, 0.25):
            label = (
                f"{way} at 4K, {what}: {1e3 * new / FRAMES:.2f} ms against {1e3 * old / FRAMES:.2f}"
            )
            targets.append((label, new / old, "<=", limit))
    return targets


def warps() -> Targets:
    places = os.pathsep.join([os.environ["PATH"], *(f"{p}/nvidia/cu13/bin" for p in sys.path)])
    nvcc = shutil.which("nvcc", path=places)
    if not nvcc:
        raise SystemExit('nvcc is missing; run: pip install "cuda-toolkit[nvcc,cccl]==13.*"')
    with tempfile.TemporaryDirectory() as scratch:
        command = [nvcc, "-std=c++17", "-arch=sm_89", "-cubin", "-Xptxas", "-v"]
        command += [remote.HERE / "kernels/cuda/tiles.cu", "-o", f"{scratch}/tiles.cubin"]
        report = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    usage, fitting = occupancy.usage(report), occupancy.warps_that_fit(report, 32 * tiles.WARPS)
    kernels = [f"{way}_tiles" for way in WAYS]
    rows = [[name, *usage[name]] for name in kernels]
    common.print_table("On sm_89", ["", "registers", "shared bytes a block"], rows)
    return [(f"{name}: warps that fit an SM", fitting[name], ">=", 8) for name in kernels]


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    remote.add_release(parser)
    arguments = parser.parse_args()
    common.print_machine()
    path = common.typical_file(arguments.folder)
    common.print_targets(warps() + host_times(path, arguments.release, arguments.rounds))


if __name__ == "__main__":
    main()
