import re

import numpy as np
import pytest
import soundfile

import clmls_stream as cs
from benchmarks.signals import babble, decibels, noise, plane_wave, room, through, tone

RATE = 16000
FAR = babble(0, 25 * RATE)
ECHO = through(FAR, room(1, 400)) + 1e-4 * noise(2, len(FAR))


def write(**sounds):
    for name, sound in sounds.items():
        soundfile.write(f"{name}.wav", sound, RATE, "FLOAT")


def output():
    return soundfile.read("out.wav")[0]


@pytest.mark.parametrize("offset", [7, -3])
def test_files_that_started_apart_are_lined_up(cli, offset):
    heard = np.r_[1e-4 * noise(3, offset * RATE), ECHO] if offset > 0 else ECHO[-offset * RATE :]
    write(mic=heard, ref=FAR)
    result = cli("cancel", "mic.wav", "-r", "ref.wav", "-o", "out.wav")
    assert float(re.search(r"([\d.]+) s .* lined up", result.err)[1]) == pytest.approx(abs(offset + 0.025), abs=0.01)
    assert decibels(output()[-10 * RATE :], heard[-10 * RATE :]) < -30


def test_a_reference_that_removes_nothing_is_named(cli):
    write(mic=babble(5, 8 * RATE), ref=FAR[: 8 * RATE])
    assert "nothing is being removed" in cli("cancel", "mic.wav", "-r", "ref.wav", "-o", "out.wav").out


def test_priming_cleans_from_the_first_sample(cli):
    write(both=np.column_stack([ECHO, FAR]))
    levels = []
    for options in ([], ["--prime"]):
        assert cli("cancel", "both.wav", "-o", "out.wav", "-f", *options).status == 0
        levels.append(decibels(output()[:RATE], ECHO[:RATE]))
    assert levels[1] < min(-30, levels[0] - 15)


def test_several_primaries_share_a_reference(cli):
    heard = np.column_stack([through(FAR, room(seed, 400 + seed))[: 8 * RATE] for seed in range(3)])
    write(all=np.column_stack([heard, FAR[: 8 * RATE]]))
    assert cli("cancel", "all.wav", "--primary", "1-3", "-o", "out.wav").status == 0
    assert (output()[-2 * RATE :].std(axis=0) < 0.02 * heard.std(axis=0)).all()


def test_iq_is_cancelled(cli):
    x = noise(0, 20000, complex)
    np.save("iq.npy", np.column_stack([through(x, [0.5j, 0.2 - 0.1j]), x]))
    assert cli("cancel", "iq.npy", "--samplerate", 1e6, "-o", "out.npy").status == 0
    assert decibels(np.load("out.npy")[-5000:]) < -40


def test_hum_is_primed_unless_told_not_to(cli):
    brain = np.cumsum(noise(0, 5000)) - through(np.cumsum(noise(0, 5000)), np.ones(100) / 100)
    hum = tone(50.04, 5000, 500, 10 * np.sqrt(2) * brain.std())
    np.save("eeg.npy", brain + hum)
    assert cli("hum", "eeg.npy", "--samplerate", 500, "-o", "primed.npy").status == 0
    assert cli("hum", "eeg.npy", "--samplerate", 500, "-o", "live.npy", "--no-prime").status == 0
    assert decibels(np.load("primed.npy").ravel() - brain, hum) < -30
    np.testing.assert_allclose(np.load("live.npy").ravel(), cs.HumCanceller(500).process(brain + hum), atol=1e-9)


CIRCLE = ["--array", "circle:5:0.34", "--wavelength", 1]


def capture(name, *sources, order=slice(None), **errors):
    emitters = [cs.Emitter(azimuth, power_db=power) for azimuth, power in sources]
    np.save(name, cs.Scene(cs.Array.circle(5, 0.34), 1, emitters, **errors).read(4000)[:, order])


def located(cli, *arguments):
    return [bearing["azimuth"] for bearing in cli("locate", *arguments, "--json").json["bearings"]]


def test_locate_with_a_pilot_and_a_picture(cli, tmp_path):
    capture("pilot.npy", (75, 25), phase_error=70)
    capture("field.npy", (130, 30), (20, 10), phase_error=70)
    found = located(cli, "field.npy", *CIRCLE, "--calibrate", "pilot.npy:75", "--plot", "map.png")
    assert found == pytest.approx([130, 20], abs=1)
    assert (tmp_path / "map.png").stat().st_size > 10000


@pytest.mark.parametrize("order", ["5,4,3,2,1", "5-1"])
def test_channels_may_be_in_another_order(cli, order):
    capture("field.npy", (130, 30), order=slice(None, None, -1))
    assert located(cli, "field.npy", *CIRCLE, "--channel", order) == pytest.approx([130], abs=1)


def test_an_empty_look_direction_is_warned_of_with_what_does_arrive(cli):
    capture("field.npy", (130, 30))
    assert "130" in cli("beamform", "field.npy", *CIRCLE, "--azimuth", 20).err
    assert "warning" not in cli("beamform", "field.npy", *CIRCLE, "--azimuth", 130).err
    assert cli("beamform", "field.npy", *CIRCLE, "--no-look", "--taps", 2, "-o", "out.npy").status == 0
    assert decibels(np.load("out.npy")[1000:]) < 3


def test_a_loaded_beam_takes_a_new_elevation(cli):
    capture("field.npy", (130, 30))
    cli("beamform", "field.npy", *CIRCLE, "--azimuth", 130, "--save", "a.npz")
    cli("beamform", "field.npy", *CIRCLE, "--load", "a.npz", "--elevation", 20, "--save", "b.npz")
    assert (cs.load("b.npz").azimuth, cs.load("b.npz").elevation) == (130, 20)


def test_a_smart_speaker_locates_its_talker_and_cancels_its_own_sound(cli):
    ring, far = cs.Array.circle(6, 0.05), FAR[: 8 * RATE]
    write(
        talker=plane_wave(ring, babble(4, 3 * RATE), 70),
        heard=plane_wave(ring, through(far, room(1, 300)), 70),
        ref=far,
    )
    assert located(cli, "talker.wav", "--array", "circle:6:0.05") == pytest.approx([70], abs=2)
    cli("beamform", "heard.wav", "--array", "circle:6:0.05", "--azimuth", 70, "--reference", "ref.wav", "-o", "out.wav")
    assert decibels(output()[-2 * RATE :], far) < -30
