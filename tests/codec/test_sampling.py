"""The sample size and fitting rounds that the encoder uses for small or noisy pictures."""

import numpy as np
import pytest

import gpucodec
from gpucodec.codec.entropy import weights


def halves_of(keys):
    return (15000 + keys).astype(np.uint16).view(np.float16)


def noise(side, channels):
    return np.random.default_rng(0).normal(0, 40, (side, side, channels))


def bits_a_value(image):
    data = gpucodec.encode(image, profile="float", effort=1)
    return 8 * gpucodec.info(data).hdr_layer_size / image.size


@pytest.mark.parametrize("side", [100, 128, 129, 200, 300, 440])
def test_rice_codes_are_fitted_at_every_size(side):
    """The channels are unrelated, which the default weights do not expect."""
    assert bits_a_value(halves_of(noise(side, 3))) < 1.02 * bits_a_value(halves_of(noise(640, 3)))


def test_a_second_fitting_round_runs_only_after_a_large_gain(monkeypatch):
    rounds = []
    fit_models = weights.fit_models

    def counting(*arguments):
        models = fit_models(*arguments)
        rounds.append(len(models))
        return models

    monkeypatch.setattr(weights, "fit_models", counting)
    opposed = noise(128, 1) * [-1, 1, -1] + noise(128, 3)[::-1] / 20  # as a normal's parts can be
    for keys in (opposed, noise(128, 1)):
        gpucodec.encode(halves_of(keys), profile="float")
    assert rounds == [2, 1]
