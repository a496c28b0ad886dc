"""Hold everything back while it could be echo and the filters have yet to show that they know the path.

The guard lifts on evidence: a good fit, or a while of sound in which no echo was found. That second kind holds only
for a reference about as loud as the one it was gathered on, so the hiss of an idle reference proves nothing.
Once the path has been learnt, the guard does not return over somebody who is talking.
"""

from ...core.kernels.jit import routine
from .fit import GOOD_FIT, POOR_FIT, Fit
from .playback import Playback
from .stage import Frame, Nothing, Stage


class Tuning:
    doubt: float = 0.32  # s of sound that it takes to find an echo; a talker on headphones loses as much
    found_doubt: float = 0.5  # s that it then takes to learn it
    haste: float = 8.0  # a good fit is worth this much more than other sound, which is this far over the floor
    begun: float = 0.05  # s of sound with no echo in it, after which a pause in the primary is worth half as much
    louder: float = 30.0  # a rise in the reference's power that outdates the evidence
    loudest_echo: float = 300.0  # power, over the reference's
    pause: float = 1.0  # s; the longest delay, so a reference that is silent for longer may come back with another
    absence: float = 3.0  # s of playing in which an echo that is not seen is forgotten


class Guard:
    doubt: float  # s of evidence still wanted
    waited: float  # s of that doubt in which the primary had no sound
    tested: float  # the reference's level when the evidence began
    presence: float  # 1 while an echo is seen
    has_fitted: int  # whether that echo has had a good fit
    floor: float  # the primary's least power of late
    earlier_floor: float  # that, before the reference grew louder


@routine
def is_guarding(
    stage: Stage[Tuning, Guard, Nothing], frame: Frame, fit: Fit, playback: Playback, belief: float
) -> bool:
    """`belief` is the gate's in a talker, from 0 to 1."""
    tuning, state = stage.tuning[0], stage.states[frame.microphone]
    # In silence, or in noise that was there before, the echo may still be on its way, so that is no evidence.
    state.floor = min((1 + 2 * frame.seconds) * state.floor, frame.heard) if state.floor else frame.heard
    silence = min(tuning.haste * state.floor, playback.peak / tuning.loudest_echo)
    is_sound = frame.heard > max(silence, tuning.haste * state.earlier_floor)
    if fit.steady_fit > POOR_FIT:
        state.presence = 1.0
    elif not playback.quiet:
        state.presence = max(0.0, state.presence - frame.seconds / tuning.absence)

    state.has_fitted = fit.steady_fit > GOOD_FIT or (state.has_fitted > 0 and state.presence > 0)
    is_paused, could_be_echo = playback.quiet > tuning.pause, playback.peak * tuning.loudest_echo > frame.heard
    if playback.level > tuning.louder * state.tested:
        state.tested, state.doubt = playback.level, max(state.doubt, tuning.doubt)
        state.earlier_floor = state.floor
    if belief > 0.5 and state.has_fitted:
        state.doubt = 0.0
    elif is_paused:
        state.waited, state.doubt = 0.0, max(state.doubt, tuning.doubt if state.presence else 0.0)
    elif could_be_echo:
        has_begun = state.doubt < tuning.doubt - tuning.begun and not state.presence
        worth = 1.0 if is_sound or state.waited > tuning.pause else 0.5 * has_begun
        worth = tuning.haste if fit.steady_fit > GOOD_FIT else worth
        state.doubt = max(0.0, state.doubt - worth * frame.seconds)
        state.waited = state.waited + (not worth) * frame.seconds if state.doubt else 0.0
        state.tested = playback.level if state.doubt else state.tested
    return bool(could_be_echo and state.doubt and not is_paused)
