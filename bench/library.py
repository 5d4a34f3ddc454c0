"""Checks that gpucodec-decode restores every corpus file, and compares its time with Python's."""

import subprocess
import sysconfig
import tempfile
from functools import partial
from pathlib import Path

from helpers import common

import gpucodec

FOLDERS = ("photos", "renders", "formats", "exr", "floats", "wild")
SCRIPTS = Path(sysconfig.get_path("scripts"))


def restored_by(command: list[object], stored: Path) -> bytes:
    return subprocess.run([*map(str, command), stored, "-o", "-"], capture_output=True).stdout


def main() -> None:
    parser = common.parser(__doc__, takes_folder=False)
    parser.add_argument("corpus", type=Path, help=f"the folder that holds {', '.join(FOLDERS)}")
    parser.add_argument("--command", default=SCRIPTS / "gpucodec-decode")
    arguments = parser.parse_args()
    common.print_machine()
    ours, pythons = [arguments.command], [SCRIPTS / "gpucodec", "decode"]
    rows, targets = [], []
    with tempfile.TemporaryDirectory() as scratch:
        stored = Path(scratch, "stored.jpg")
        for folder in FOLDERS:
            paths = sorted((arguments.corpus / folder).iterdir(), key=lambda p: p.stat().st_size)
            exact = 0
            for path in paths:
                stored.write_bytes(gpucodec.compress(path.read_bytes(), profile="exact"))
                exact += restored_by(ours, stored) == path.read_bytes()
            tasks = {
                n: partial(restored_by, each, stored) for n, each in enumerate((ours, pythons))
            }
            turns = common.take_turns(tasks, 3)
            rows.append([folder, len(paths), exact, common.paired_ratio(turns, 0, 1)])
            targets.append((f"{folder}: share restored", exact / len(paths), ">=", 1))
    head = ["", "files", "byte for byte", "the largest one's time, over `gpucodec decode`'s"]
    common.print_table("Restoring, as whole processes", head, rows)
    common.print_targets(targets)


if __name__ == "__main__":
    main()
