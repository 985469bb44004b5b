"""The processor time that two full modules cost: python -m tests.drivers.ni.measure_load [SECONDS]."""

import asyncio
import multiprocessing
import sys
import tempfile
import time

import psutil

from drivers import DriverContext
from drivers.ni.settings import DIFFERENTIAL_INPUTS
from scada.acquisition.supervisor import Supervisor
from scada.simulation.rig import Rig
from scada.site.load import load_site
from tests.support import eventually, free_port, make_site

ELECTRICAL = (
    "gen_va gen_ia gen_vb gen_ib gen_vc gen_ic dc_v dc_i dump_v dump_i inv_v1 inv_i1 inv_v2 inv_i2 grid_v grid_i"
)
MECHANICAL = ["tach", *(f"{place}_{axis}" for place in ("top", "gen", "mid", "low", "base") for axis in "xyz")]


def full_load():
    tables = ""
    for device, names in (("daq1", ELECTRICAL.split()), ("daq2", MECHANICAL)):
        tables += f'[devices.{device}]\ndriver = "ni"\ngrpc = "127.0.0.1:{free_port()}"\nrate_hz = 7000\n'
        for name, number in zip(names, DIFFERENTIAL_INPUTS, strict=True):
            scale = 60 if "_v" in name else 2
            tables += f'channels.{name} = {{ input = "{device}/ai{number}", scale = {scale} }}\n'
    return tables


def simulate(path):
    async def serve():
        async with Rig(load_site(path)):
            await asyncio.Event().wait()

    asyncio.run(serve())


async def measure(site, simulators, seconds):
    sizes, gaps = [], []
    supervisors = [
        Supervisor(
            settings,
            DriverContext(name, report_gap=lambda *gap: gaps.append(gap)),
            lambda frame: sizes.append(len(frame.times) * len(frame.columns)),
        )
        for name, settings in site.live_devices().items()
    ]
    tasks = [asyncio.create_task(supervisor.run()) for supervisor in supervisors]
    await eventually(lambda: all(supervisor.frames > 5 for supervisor in supervisors), "both modules")

    def clocks():
        return time.monotonic(), time.process_time(), time.thread_time(), sum(simulators.cpu_times()[:2]), sum(sizes)

    before = clocks()
    await asyncio.sleep(seconds)
    elapsed, own, loop, other, samples = (after - start for after, start in zip(clocks(), before, strict=True))
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
    connections = sum(supervisor.connections for supervisor in supervisors)
    print(f"{samples / elapsed:.0f} samples/s, {len(gaps)} gaps, {connections} connections")
    print(f"drivers {own / elapsed:.1%} of a core (event loop {loop / elapsed:.1%}); simulators {other / elapsed:.1%}")


def main():
    with tempfile.TemporaryDirectory() as folder:
        site = make_site(folder, full_load())
        child = multiprocessing.get_context("spawn").Process(target=simulate, args=(site.path,))
        child.start()
        try:
            asyncio.run(measure(site, psutil.Process(child.pid), float(sys.argv[1]) if sys.argv[1:] else 30))
        finally:
            child.terminate()
            child.join()


if __name__ == "__main__":
    main()
