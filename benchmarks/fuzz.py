"""python -m benchmarks.fuzz [SECONDS [NAME...]]: atheris on every decoder and file reader, SECONDS each."""

import contextlib
import re
import subprocess
import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["scada", "drivers"], enable_loader_override=False):
    import drivers.gill.capture
    import drivers.rainwise.captures  # noqa: F401
    from tests.support.decoders import DECODERS, EXPECTED

FINDINGS = Path("build/fuzz")


def fuzz(name: str, seconds: str) -> None:
    (decode, good), corpus = DECODERS[name], FINDINGS / name
    corpus.mkdir(parents=True, exist_ok=True)
    (corpus / "good").write_bytes(good)

    def one(data: bytes) -> None:
        with contextlib.suppress(*EXPECTED):
            decode(data)

    options = [f"-max_total_time={seconds}", "-timeout=20", "-rss_limit_mb=3000", f"-artifact_prefix={corpus}-"]
    atheris.Setup([sys.argv[0], str(corpus), *options], one)
    atheris.Fuzz()


def main(seconds: str = "30", *names: str) -> bool:
    if len(names) == 1:
        fuzz(names[0], seconds)
    well = True
    # A process for each, since libFuzzer ends the one that it runs in.
    for name in names or DECODERS:
        done = subprocess.run(
            [sys.executable, "-m", __spec__.name, seconds, name], capture_output=True, text=True, errors="replace"
        )
        runs = re.search(r"Done (\d+) runs", done.stderr)
        print(f"{name}: {f'{runs[1]} inputs' if runs else f'FAILED, see {FINDINGS}{done.stdout[-1500:]}'}", flush=True)
        well &= bool(runs)
    return well


if __name__ == "__main__":
    sys.exit(not main(*sys.argv[1:]))
