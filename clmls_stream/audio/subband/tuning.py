"""Every constant of the subband engine that was chosen by measurement. A rate is for one frame of 4 ms."""

import numpy as np

_VALUES = dict(
    # The prior: a path's expected power gain, as a share of the primary's level over the reference's.
    prior=0.54,
    unaligned=0.045,  # that share is cut by this until a delay has been found
    broadband=0.37,  # the part of it that is the same in every band
    decay=0.14,  # for each tap after the direct sound
    # The step.
    alpha=4000.0,  # over the band's level
    fast_wander=0.0025,
    fast_floor=5.6e-05,
    leading_floor=1e-4,  # added while the fast filter wins
    fast_confidence=0.8,
    fast_noise_rate=0.15,
    fast_caution=0.63,
    slow_wander=1e-6,
    slow_floor=3e-7,
    slow_confidence=0.4,
    slow_noise_rate=0.5,
    slow_caution=4.7,
    # A microphone's own noise gate makes cells far quieter than the usual error. They must not count as certain.
    fast_gating=0.5,
    slow_gating=0.024,
    trust_gating=0.3,
    blend_gating=1.5,
    clean_misfit=0.025,
    gating_limit=10.0,  # the usual error counts up to this times the least of late, so that a change does not raise it
    gating_rise=0.002,
    first_misfit=0.013,
    shrink_above=4.0,  # error power over the primary's
    heard_release=0.02,
    # The blend of the two filters, and how each is drawn to the other.
    blend_rate=0.0064,
    blend_margin=0.1,
    blend_push=8.0,
    blend_pooling=9.1,  # bands' worth of the evidence of all
    to_slow=0.043,
    to_fast=0.0095,
    # Trust in the estimate.
    trust_rate=0.041,
    trust_push=1.8,
    trust_pooling=0.25,
    # Clock drift.
    lag_gain=0.02,
    drift_gain=2.5e-4,
    # Wanted tones.
    tone_rate=0.1,
    spin_rate=0.05,
    tonality_rate=0.01,
    tonal=0.5,
    nearly_tonal=0.1,
    # How well the estimate fits, and when the path has changed.
    fit_floor=0.05,  # of the frame's mean power: weaker bands count for less
    quick_rate=0.5,
    steady_rate=0.04,
    worth_keeping=0.8,  # fit
    suspicious=0.23,  # error in the estimate's size
    least_loss=0.003,  # error power, over the primary's
    likeness=0.5,  # the share of the primary that the kept path must explain, elsewhere or at another volume
    improvement=0.41,  # the most that may then be left, over what is left now
    # The suppressor's expectation of residual echo.
    residual_rate=0.22,
    echo_decay=0.88,
    first_leak=0.37,
    first_splatter=0.027,
    leak_rise=0.013,
    leak_fall=0.018,
    leak_creep=0.03,  # the share of the rise that goes on under a talker
    spread_share=0.076,  # of the slow filter's own uncertainty
    disagreement_share=0.037,  # of the two filters' difference
    quick_misfit=0.12,  # the error in the estimate's size that chance explains
    steady_misfit=0.29,
    misfit_share=1.5,
    steady_misfit_share=30.0,
    misfit_decay=0.9,
    # Its gains.
    margin=0.78,
    gain_recovery=0.9,
    gate_margin=2.5,
    gate_whitening=0.085,
    gate_noise=5.9,
    wariness=0.0029,  # of the estimate
    wary_own=0.13,
    hold=4.3,  # of the background
    hold_rate=0.001,
    talking_rate=0.047,
    silent_rate=0.014,
    open_below=0.4,  # the share of the residual that echo explains
    shut_above=0.52,
    opening_rate=0.24,
    shutting_rate=0.19,
    least_gain=0.0025,
    comfort=0.14,  # the power of the comfort noise, over the background's
    comfort_floor=0.05,
    comfort_peak=100.0,  # both over the background's mean; a hiss is less noticed than a drone
    levelling=4.0,
    background_rise=0.0037,
    background_fall=0.27,
    # Its guard while the filter is unsure, in frames for which the primary is heard.
    first_patience=78.0,
    hinted_patience=20.0,
    found_patience=140.0,
    resumed_patience=80.0,
    convincing=0.73,  # fit
    loudest_echo=300.0,  # power, over the reference's
)
TUNING = np.array([tuple(_VALUES.values())], [(name, "f4") for name in _VALUES])
