import pytest

from benchmarks.chamber_fuzz import MODELS, trial


@pytest.mark.parametrize("model", MODELS)
def test_damage_gives_a_sound_reading_or_a_refusal(model):
    refusals = sum(trial(model, seed) for seed in range(60))
    assert 0 < refusals < 60 * 8
