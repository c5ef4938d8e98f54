"""The paper's oracle: draw the readings, run the estimator, take each target's standard deviation."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from queue import Empty, SimpleQueue

import numpy as np

from placement.arrays import Floats
from placement.estimation.jacobian import constant_jacobian
from placement.estimation.wls import compute_gains, work_type
from placement.oracles.base import GridOracle
from placement.oracles.sampling import LANES, sample_errors
from placement.problem import Problem
from placement.settings import require_number

# The draws are cut into chunks that do not depend on the thread count, so neither do the sums.
_MOST_CHUNKS = 32
_LEAST_CHUNK_NODE_DRAWS = 20_000
_UNKNOWN_SIGMA_PU = 1e6  # where too few draws converged to tell


class MonteCarloOracle(GridOracle):
    """Sampled uncertainties, on common random numbers: a reading's noise never depends on the placement.

    Args:
        problem: What to judge.
        draws: σ has a relative standard error of 1/√(2·draws).
        seed: Of the noise.
        threads: By default one for each core. The results do not depend on it.
        stream: Oracles with one seed and different streams are independent.

    `unconverged` counts the draws so far whose estimate did not converge; they are left out of σ.
    """

    monotone = False

    def __init__(
        self,
        problem: Problem,
        *,
        draws: int = 20_000,
        seed: int = 0,
        threads: int | None = None,
        stream: int = 0,
    ) -> None:
        check_sampling_settings(draws, seed, threads)
        super().__init__(problem)
        self.draws = draws
        self.drawn = 0
        self.unconverged = 0
        self._key = np.random.SeedSequence([seed, stream]).generate_state(1, np.uint64)[0]
        self._jacobians = [constant_jacobian(case.circuit, case.state, case.noise) for case in problem._cases]
        blocks = -(-draws // LANES)
        chunks = max(1, min(_MOST_CHUNKS, blocks, draws * problem.grid.size // _LEAST_CHUNK_NODE_DRAWS))
        self._bounds = [min(draws, blocks * chunk // chunks * LANES) for chunk in range(chunks + 1)]
        self._threads = min(threads or _core_count(), chunks)
        self._spaces = [_WorkSpace(problem.grid.size) for _ in range(self._threads)]

    def _sigmas_pu(self, case: int, devices: Floats) -> Floats:
        solved, jacobian = self.problem._cases[case], self._jacobians[case]
        scratch = self._spaces[0].work(3 * len(devices) if solved.cause_count else 0)
        gains = compute_gains(solved.circuit, solved.noise, jacobian, devices, solved.cause_count, scratch)
        model = gains, solved.circuit, solved.state, solved.noise, jacobian, devices, self._key
        sums = np.zeros((len(self._bounds) - 1, len(devices), 3, 2))
        converged = np.zeros(len(sums), int)

        def run_chunk(chunk: int, space: _WorkSpace) -> None:
            first, end = self._bounds[chunk : chunk + 2]
            work = space.work(len(gains.stages))
            converged[chunk] = sample_errors(*model, first, end, space.nameplate, work, sums[chunk])

        self._share_out(run_chunk, len(sums))
        count, total = int(converged.sum()), sums.sum(axis=0)
        self.drawn += self.draws
        self.unconverged += self.draws - count
        if count < 2:
            return np.full((len(devices), 3), _UNKNOWN_SIGMA_PU)
        return np.sqrt(np.maximum(total[..., 1] - total[..., 0] ** 2 / count, 0) / (count - 1))

    def _share_out(self, run_chunk: Callable[[int, "_WorkSpace"], None], chunks: int) -> None:
        """Run every chunk. This thread works too, so that Ctrl-C is heard after one chunk."""
        waiting: SimpleQueue[int] = SimpleQueue()
        for chunk in range(chunks):
            waiting.put(chunk)

        def drain(handle: Callable[[int], object]) -> None:
            while True:
                try:
                    chunk = waiting.get_nowait()
                except Empty:
                    return
                handle(chunk)

        def work_in(space: _WorkSpace) -> None:
            drain(lambda chunk: run_chunk(chunk, space))

        with ThreadPoolExecutor(self._threads) as pool:
            others = [pool.submit(work_in, space) for space in self._spaces[1:]]
            try:
                work_in(self._spaces[0])
            finally:
                drain(lambda chunk: None)
            for other in others:
                other.result()


def check_sampling_settings(draws: int, seed: int, threads: int | None) -> None:
    require_number("The number of draws", draws, at_least=2, whole=True)
    require_number("The seed", seed, at_least=0, whole=True)
    if threads is not None:
        require_number("The number of threads", threads, at_least=1, whole=True)


class _WorkSpace:
    """One thread's scratch arrays, kept between evaluations."""

    def __init__(self, nodes: int) -> None:
        self.nameplate = np.zeros((nodes, LANES))
        self._work = np.zeros(0, work_type(LANES))

    def work(self, stages: int) -> np.ndarray:
        if len(self._work) < stages:
            # Starting on a cache line keeps every vector load within one.
            record = work_type(LANES)
            memory = np.zeros((stages + 16) * record.itemsize + 64, np.uint8)
            self._work = memory[-memory.ctypes.data % 64 :][: len(memory) - 64].view(record)
        return self._work


def _core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
