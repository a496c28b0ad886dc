"""Feed a block to the update chunk by chunk, and keep the weights sound in between."""

from typing import Any

import numpy as np

from ...base import Samples
from ...compiler.jit import ZERO, kernel, routine
from ...compiler.lanes import conj_product, load, power, splat, totals, width
from ...compiler.subnormals import flush_subnormals, restore_mode
from ...dsp.rows import add_multiple, inner
from .folded import run_folded
from .general import run_general
from .grouped import run_grouped
from .layout import BASIS, CHECKPOINT, CHUNK, DENSE, DIRECTION, GROUP, ORIGIN, SUBGRADIENT, WEIGHTS
from .line import admit, copy, longest_piece, make_space, stage, turn_round
from .short import is_short, run_short
from .sparse import run_sparse
from .step import HELD_RATE

SHORTEST_GROUPED = 16  # fewer samples do not repay dealing out the weights
DIVERGED = 1e10  # residual power over the largest that the input could explain
SOUND = 4.0  # the same ratio, up to which the weights are worth keeping


@routine
def _end_chunk(s: Any, vectors: Samples, adapt: bool) -> None:
    """Restore Cᴴw = z, and follow the levels that regularise the step, unless the input is silent."""
    w = vectors[WEIGHTS]
    for k in range(BASIS, BASIS + s.rank * adapt):
        add_multiple(w, inner(vectors[k], vectors[ORIGIN]) - inner(vectors[k], w), vectors[k])
    energy = s.energy / CHUNK
    rate = HELD_RATE * (1.0 if energy > s.held_energy else np.sqrt(energy / (s.held_energy + s.tiny)))
    if energy and not s.held_energy:
        rate = 1.0
    s.held_energy += rate * (energy - s.held_energy)
    s.held_level += rate * (s.level - s.held_level)
    s.energy = 0.0


@kernel
def run(
    state: Samples,
    vectors: Samples,
    line: Samples,
    scratch: Samples | None,
    x: Samples,
    d: Samples,
    y: Samples,
    e: Samples,
    adapt: bool,
) -> bool:
    """Filter a block. False means that the step diverged, and that the weights are back at their checkpoint."""
    mode = flush_subnormals()
    s, w = state[0], vectors[WEIGHTS]
    channels, size = s.channels, s.size
    groupable = not (s.pinned or s.radius or s.is_cramped) and s.penalty == DENSE
    if s.mirror:
        groupable = groupable and s.rank == 0 and size > 1
    cannot_diverge = not adapt or (s.normalize and s.mu < 2)
    start, sound = ZERO, True

    while start < len(d) and sound:
        count = min(len(d) - start, CHUNK - s.samples % CHUNK, longest_piece(s))
        stop = start + count
        make_space(s, line, count * channels)
        arrivals = line[s.head - count * channels : s.head]
        x_peak = admit(s, x[start * channels : stop * channels], arrivals)
        head = s.head - count * channels
        if size > channels or channels == 1:
            turn_round(arrivals, channels)
        d_peak = admit(s, d[start:stop], e[start:stop])
        s.scale = max(s.scale, d_peak + s.start_norm * size * x_peak)

        done = start
        # Several channels come with no scratch, and then the kernels that need it are not compiled.
        if scratch is not None and groupable and count >= SHORTEST_GROUPED:
            fits_in_registers = not s.mirror and s.rank <= 1 and is_short(w)
            done = stop - count % (2 if s.mirror else 1 if fits_in_registers else max(GROUP, width(w)))
            s.head -= done - start
            if s.mirror:
                run_folded(s, vectors, line[s.head :], scratch, y[start:done], e[start:done], adapt)
            elif fits_in_registers:
                run_short(s, vectors, line[s.head :], scratch, y[start:done], e[start:done], adapt)
            else:
                run_grouped(s, vectors, line[s.head :], scratch, y[start:done], e[start:done], adapt)
        p, stride = s.head - channels, -channels
        if size == channels > 1:  # one tap has no history, so its frames can stay in the order that they came
            p, stride, head = head, channels, s.head
        if adapt and s.penalty != DENSE:
            run_sparse(s, vectors, line, p, stride, y, e, done, stop)
        elif done < stop:
            run_general(s, vectors, line, p, stride, y, e, done, stop, adapt)
        s.head = head
        s.samples += count

        excess = 0.0 if cannot_diverge else power(e[stop - 1]) / (s.scale + s.tiny)
        sound = excess < DIVERGED and (not adapt or inner(w, w).real < s.huge)
        if not sound:
            copy(vectors[CHECKPOINT], w)
            for row in (DIRECTION, SUBGRADIENT):  # the next pass multiplies these by zero
                vectors[row][:] = 0
        if s.samples % CHUNK == 0:
            _end_chunk(s, vectors, adapt)
            if excess < SOUND:
                copy(w, vectors[CHECKPOINT])
        start = stop

    restore_mode(mode)
    return sound


@kernel
def predict(state: Samples, vectors: Samples, line: Samples, x: Samples, y: Samples) -> None:
    """The output for one more sample, which is not taken. It is summed in the order that `run` will sum it."""
    mode = flush_subnormals()
    s, w = state[0], vectors[WEIGHTS]
    nonfinite, outputs = s.nonfinite, splat(w, 0)
    stage(s, line, x)
    for j in range(0, len(w), width(w)):
        outputs = conj_product(load(line, s.head - s.channels + j), load(w, j), outputs)
    y[0], s.nonfinite = np.conj(totals(outputs, outputs, outputs, outputs)[0]), nonfinite
    restore_mode(mode)
