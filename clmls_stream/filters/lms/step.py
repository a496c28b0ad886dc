"""The size of one sample's step: the normaliser, the automatic alpha and the logarithmic factor."""

from typing import Any

from ...base import Samples
from ...compiler.jit import inline, shared
from ...compiler.lanes import power, real_like, scaled, smaller

ALPHA_SCALE = 300.0  # the automatic alpha is this over the level
LEVEL_RATE = 1 / 1024
# The normaliser's regularisation, term by term; docs/algorithms.md gives the reasons.
HELD_SHARE = 1e-2
HELD_RATE = 1 / 8
TOTAL_SHARE = 1e-5
LEVEL_SHARE = 1e-14
_FAINTEST = 1e-23  # power; in double precision, an input that has been louder is no longer taken for zero


@shared
def logarithmic_factor(size: Any, threshold: Any) -> Any:
    """α|e|² / (1 + α|e|²), from |e|² and 1/α: the share of the square cost's step that the logarithmic cost takes."""
    return size / (size + threshold)


@shared
def cost_slope(factor: Any, is_complex: bool) -> Any:
    """The derivative of g(e), from its logarithmic factor. For a complex error it is the mean over directions."""
    return factor * (2 - factor) if is_complex else factor * (3 - 2 * factor)


@inline
def step_settings(s: Any, w: Samples, adapt: bool) -> Any:
    """The numbers that `step_size` needs, read once and in the weights' precision."""
    is_heard = s.held_energy > _FAINTEST > 1e100 * s.tiny
    return (
        real_like(w, s.mu if adapt else 0.0),
        real_like(w, s.threshold + s.tiny),
        real_like(w, s.threshold_share),
        real_like(w, min(s.held_share * s.held_energy / (s.held_level + s.tiny), 1 / s.tiny)),
        real_like(w, s.held_level),
        real_like(w, 0.0 if is_heard else LEVEL_SHARE),
        real_like(w, s.tiny),
        s.normalize != 0,
    )


@inline
def gain_and_threshold(settings: Any, w: Samples, level: Any, energy: Any, whole: Any, one: Any) -> Any:
    """(μ or μ/‖Pu‖², 1/α), given ‖Pu‖² and ‖u‖². It serves one sample or a vector of them, as `one` does."""
    mu, threshold, share, held_ratio, held_level, level_share, tiny, normalize = settings
    floor = held_ratio * smaller(level, held_level) + level_share * level + tiny
    normaliser = energy + real_like(w, TOTAL_SHARE) * whole + floor
    return mu / (normaliser if normalize else one), threshold + share * level


@inline
def step_size(settings: Any, w: Samples, level: Any, wanted_power: Any, energy: Any, whole: Any) -> Any:
    """Move the level on by this sample's |d|² + |fᴴu|². Returns it, and `gain_and_threshold`."""
    level = real_like(w, 1 - LEVEL_RATE) * level + real_like(w, LEVEL_RATE) * wanted_power
    gain, threshold = gain_and_threshold(settings, w, level, energy, whole, real_like(w, 1))
    return level, gain, threshold


@inline
def step_factors(e: Any, gain: Any, threshold: Any) -> Any:
    """(gain · conj(e), |e|² / (1/α + |e|²)), whose product is the step's coefficient c = gain · conj(g(e))."""
    size = power(e)
    return scaled(e.conjugate(), gain), logarithmic_factor(size, threshold)


@inline
def coefficient(factors: Any) -> Any:
    return scaled(factors[0], factors[1])


@inline
def effect(factors: Any, overlap: Any) -> Any:
    """conj(c) · overlap: what a step adds to a later output. The quotient is slow to come, so it goes in last."""
    return scaled(factors[0].conjugate() * overlap, factors[1])
