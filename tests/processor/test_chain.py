import copy
import pickle

import numpy as np
import pytest

import clmls_stream as cs
from benchmarks.signals import decibels, noise, through, tone
from tests.processors import LINE
from tests.support import cuts

COUNT = 12000
FAR = noise(0, COUNT)
HEARD = np.column_stack([through(FAR, np.r_[np.zeros(40 + m), 0.5]) for m in range(4)]) + noise(1, (COUNT, 4)) / 100


def pair():
    return cs.Canceller(8000, channels=4, tail=0.05), cs.WidebandBeamformer(LINE, 8000, 20)


def by_hand():
    canceller, beam = pair()
    return beam.process(canceller.process(HEARD, FAR))


def test_it_gives_what_its_stages_give_in_any_blocks():
    chain = cs.Chain(*pair())
    pieces = [chain.process(HEARD[part], FAR[part]) for part in cuts(0, COUNT, 30)]
    np.testing.assert_allclose(np.concatenate(pieces), by_hand(), atol=1e-8)
    assert chain.latency == sum(stage.latency for stage in pair())
    assert (chain.stats.samples, chain.stats.stages[0]) == (COUNT, chain.stages[0].stats)


@pytest.mark.parametrize("form", [lambda: cs.Chain(*pair()), pair, lambda: cs.Chain(cs.Chain(pair()[0]), pair()[1])])
def test_it_streams_and_replays_and_a_tuple_stands_for_it(form):
    late = cs.Chain(*pair()).latency
    with cs.Stream(form(), channels=5) as stream:
        stream.write(np.column_stack([HEARD, FAR]))
    streamed, replayed = stream.read(), cs.replay(form(), HEARD, FAR)
    np.testing.assert_allclose(streamed[:COUNT], by_hand(), atol=1e-8)
    np.testing.assert_allclose(replayed, streamed[late:], atol=1e-8)


def test_a_subclass_with_its_own_constructor_resets_and_copies():
    class Labelled(cs.Chain):
        def __init__(self, label):
            super().__init__(*pair())
            self.label = label

    chain = Labelled(["left"])
    start = chain.process(HEARD[:5003], FAR[:5003])
    twin = copy.deepcopy(chain)
    assert (type(twin), twin.label) == (Labelled, ["left"])
    np.testing.assert_array_equal(twin.process(HEARD[5003:], FAR[5003:]), chain.process(HEARD[5003:], FAR[5003:]))
    chain.reset()
    np.testing.assert_array_equal(chain.process(HEARD[:5003], FAR[:5003]), start)


def through_a_file(chain, folder):
    chain.save(folder / "chain.npz")
    return cs.load(folder / "chain.npz")


@pytest.mark.parametrize(
    "duplicate", [lambda one, _: copy.copy(one), lambda one, _: pickle.loads(pickle.dumps(one)), through_a_file]
)
def test_a_copy_has_stages_of_its_own_that_continue_and_reset(duplicate, tmp_path):
    chain = cs.Chain(*pair())
    start = chain.process(HEARD[:5003], FAR[:5003])
    twin = duplicate(chain, tmp_path)
    np.testing.assert_array_equal(twin.process(HEARD[5003:], FAR[5003:]), chain.process(HEARD[5003:], FAR[5003:]))
    canceller = twin.stages[0]
    twin.reset()
    np.testing.assert_array_equal(twin.process(HEARD[:5003], FAR[:5003]), start)
    assert (canceller.stats.samples, chain.stats.samples) == (5003, COUNT)


def test_priming_reaches_every_stage_and_a_filter_passes_on_its_residual():
    x, hum = noise(0, 6000), tone(50, 6000, 1000, 3)
    chain = cs.Chain(cs.CLMLS(2, mu="auto"), cs.HumCanceller(1000))
    cold, warm = (cs.replay(copy.copy(chain), x, 2 * x + hum, prime=prime)[:300] for prime in (False, True))
    assert decibels(warm, hum) < -20 < decibels(cold, hum)


def test_adapt_false_holds_every_stage():
    chain = cs.Chain(*pair())
    weights = chain.stages[1].weights
    chain.process(HEARD, FAR, adapt=False)
    assert not chain.stages[0].response.any()
    np.testing.assert_array_equal(chain.stages[1].weights, weights)


@pytest.mark.parametrize(
    ("stages", "words"),
    [
        (lambda: (), "got none"),
        (lambda: (cs.HumCanceller(8000), len), "HumCanceller, builtin"),
        (lambda: pair()[::-1], "stage 2, a Canceller, needs a reference"),
        (lambda: (cs.Canceller(8000), pair()[1]), r"takes 4 channel\(s\), but is given 1"),
        (lambda: (pair()[0], cs.HumCanceller(16000)), "16000 Hz, but is given 8000"),
        (lambda: (cs.Beamformer(LINE, 0.1), cs.HumCanceller(8000)), "takes real samples"),
        (lambda: (cs.HumCanceller(8000),) * 2, "only one stage"),
    ],
)
def test_stages_that_do_not_fit_are_named(stages, words):
    with pytest.raises((TypeError, ValueError), match=words):
        cs.Chain(*stages())


def test_a_block_that_a_later_stage_would_refuse_changes_no_stage():
    chain = cs.Chain(cs.HumCanceller(8000), pair()[1])
    with pytest.raises(ValueError, match=r"\(n, 4\)"):
        chain.process(HEARD[:, :3])
    assert chain.stages[0].channels is None
    assert chain.process(HEARD).shape == (COUNT,)
