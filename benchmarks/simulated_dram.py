"""Time the calls that a dry run makes on a full-size simulated part."""

import time
import timeit
from collections.abc import Callable
from functools import partial

from instruments.sim.dram import MODELS, DramModel, SimulatedDram
from instruments.sim.sockets import Activity, Surroundings
from patterns.geometry import Geometry
from patterns.library import resolve
from patterns.march import RunSettings

MODULE = Geometry(banks=4, rows=8192, columns=2048, width_bits=48, dies=6)


def report(label: str, call: Callable[[], object], number: int = 200) -> None:
    best_s = min(timeit.repeat(call, timer=time.process_time, number=number, repeat=5))
    print(f"{label:58}{best_s / number * 1e6:12.2f} µs")


def main() -> None:
    hot = Surroundings(temperature_c=105, voltage_v=3.3, age_hours=1000, overstress_hours=60_000)
    worst = max(
        (SimulatedDram(MODULE, hot, seed=seed) for seed in range(45)),
        key=lambda part: part.true_growth_bits_per_hour(105),
    )
    clean = SimulatedDram(MODULE, hot, MODELS["90nm"])
    worn = SimulatedDram(MODULE, hot, MODELS["step-stress"])
    failed = DramModel(hard_failures_per_million_hours=1e6)
    failed_parts = (SimulatedDram(MODULE, hot, failed, seed) for seed in range(45))
    dead = next(part for part in failed_parts if any(each.dq_mask for each in part.true_faults()))

    def run(part: SimulatedDram, name: str, cap: int, pause_s: float = 0) -> Callable[[], object]:
        settings = RunSettings(MODULE.words, pause_s=pause_s, max_located_words=cap)
        return partial(part.run, resolve(name, MODULE)[0], settings)

    report("run, clean part, March C-", run(clean, "march-c-", 1000))
    report("run, worst aging part, checkerboard, counted", run(worst, "checkerboard", 0))
    report("run, worst aging part, bit location", run(worst, "bit-location", 1000))
    report("run, worst aging part, March C-, located", run(worst, "march-c-", 1000))
    report("run, retention, counted", run(clean, "retention-ones", 0, 3))
    report("run, retention, worst aging part, counted", run(worst, "retention-ones", 0, 3))
    report("run, retention, 0.1 s, 256 words located", run(clean, "retention-ones", 256, 0.1))
    report("run, retention, 30 s, 256 words located", run(clean, "retention-ones", 256, 30))
    report("run, worn part, March C-, counted", run(worn, "march-c-", 0))
    report("run, worn part, checkerboard, counted", run(worn, "checkerboard", 0))
    report("run, dead DQ, March C-, 256 words located", run(dead, "march-c-", 256))
    started_s = time.process_time()
    run(dead, "random", 0)()
    elapsed_s = time.process_time() - started_s
    print(f"{'run, dead DQ, first use of a random background':58}{elapsed_s:12.2f} s")
    report("fails", partial(worst.fails, resolve("dynamic-stress", MODULE)[0]), 100_000)
    report("current_a", partial(worst.current_a, 3.6, Activity(25e6, 25e6, 256e3)), 20_000)
    report("building a part", partial(SimulatedDram, MODULE, hot))


if __name__ == "__main__":
    main()
