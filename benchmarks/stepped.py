"""python -m benchmarks.stepped FILE COMMAND...: `scada` on a wall clock that is ahead by the nanoseconds in FILE."""

import sys
import time
import types

import grpc._channel
import numpy as np

if __name__ == "__main__":
    offset_ns, true_ns = np.memmap(sys.argv.pop(1), np.int64, "r"), time.time_ns
    # gRPC hands deadlines from Python's clock to its C core, whose clock only a real step would move.
    grpc._channel.time = types.SimpleNamespace(**vars(time))
    time.time_ns = lambda: true_ns() + int(offset_ns[0])
    time.time = lambda: time.time_ns() / 1e9
    from scada.cli.main import main

    main()
