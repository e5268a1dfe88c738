import itertools

import numpy as np
import pytest
from oracles import box_points, every_distance, gaussian

from spheredec import InputError, mimo


@pytest.mark.parametrize(
    ("users", "antennas", "constellation"), [(2, 2, mimo.qam(16)), (2, 4, mimo.psk(8)), (4, 5, mimo.pam(4))]
)
def test_the_precoder_equals_brute_force(rng, users, antennas, constellation):
    is_real = np.isrealobj(constellation.points)
    H = rng.standard_normal((60, users, antennas)) if is_real else gaussian(rng, 60, users, antennas)
    symbols = rng.choice(constellation.points, (60, users))
    sent = mimo.precode(symbols, H, constellation)
    shifts = box_points(-5, 5, 4)
    shifts = shifts if is_real else shifts[:, :2] + 1j * shifts[:, 2:]
    powers = (np.abs((symbols[:, None] + sent.modulus * shifts) @ np.linalg.pinv(H).mT) ** 2).sum(axis=-1)
    assert np.allclose(sent.power, powers.min(axis=1))
    assert np.allclose(
        sent.transmit, (np.linalg.pinv(H) @ (symbols + sent.modulus * sent.perturbation)[..., None])[..., 0]
    )
    assert np.allclose(mimo.modulo((H @ sent.transmit[..., None])[..., 0], sent.modulus), symbols)


def test_the_modulus_tiles_the_plane_with_the_constellation():
    assert mimo.precode([0], [[1]], mimo.qam(16)).modulus == pytest.approx(8 / 10**0.5)


def viterbi(y, taps, points):
    survivors = {(0,) * (len(taps) - 1): (0.0, ())}
    for time, sample in enumerate(y):
        extended = {}
        choices = points if time <= len(y) - len(taps) else [0]
        for (state, (cost, path)), symbol in itertools.product(survivors.items(), choices):
            window = (symbol, *state)
            entry = (cost + abs(sample - sum(a * b for a, b in zip(window, taps, strict=True))) ** 2, (*path, symbol))
            if window[:-1] not in extended or entry[0] < extended[window[:-1]][0]:
                extended[window[:-1]] = entry
        survivors = extended
    [(cost, path)] = survivors.values()
    return cost, path[: len(y) - len(taps) + 1]


@pytest.mark.parametrize(
    ("length", "memory", "constellation", "noise"),
    [
        (1, 0, mimo.pam(2), 1),
        (64, 3, mimo.pam(2), 0.4),
        (64, 2, mimo.qam(4), 0.2),
        (20, 1, mimo.qam(16), 0.1),
        (16, 2, mimo.psk(8), 0.15),
    ],
)
def test_sequences_equal_viterbi(rng, length, memory, constellation, noise):
    taps = gaussian(rng, 5, memory + 1)
    taps /= np.linalg.norm(taps, axis=1, keepdims=True)
    y = np.array([np.convolve(rng.choice(constellation.points, length), each) for each in taps])
    y += noise * gaussian(rng, *y.shape)
    found = mimo.estimate_sequence(y, taps, constellation)
    costs, paths = zip(
        *(viterbi(*each, constellation.points.tolist()) for each in zip(y.tolist(), taps.tolist(), strict=True)),
        strict=True,
    )
    assert np.array_equal(found.symbols, paths)
    assert np.allclose(found.squared_distance, costs)


@pytest.mark.parametrize(
    ("users", "chips", "constellation"), [(6, 8, mimo.pam(2)), (11, 7, mimo.pam(2)), (5, 3, mimo.qam(4))]
)
def test_cdma_equals_brute_force(rng, users, chips, constellation):
    codes, amplitudes = rng.choice([-1, 1], (users, chips)), 10 ** rng.uniform(-1, 1, (80, users))
    y = (amplitudes * rng.choice(constellation.points, (80, users))) @ codes + rng.standard_normal((80, chips))
    labels, distances = every_distance(y, codes.T * amplitudes[:, None], [constellation.points] * users)
    assert np.array_equal(
        mimo.detect_users(y, codes, constellation, amplitudes).indices, labels[distances.argmin(axis=1)]
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mimo.precode([1, 1, 1], np.ones((3, 2)), [-1, 1]), "3 users and only 2 antennas"),
        (lambda: mimo.precode([1, 1], np.ones((2, 2)), [-1, 1]), "linearly dependent"),
        (lambda: mimo.precode([1], np.eye(2), [-1, 1]), "H: expected"),
        (lambda: mimo.estimate_sequence(np.ones(66), [1, 1], [-1, 1]), "65 symbols is above the limit of 64"),
        (lambda: mimo.estimate_sequence([1], [1, 1], [-1, 1]), "full convolution"),
        (lambda: mimo.detect_users([1, 1, 1], np.ones((3, 2)), [-1, 1]), "codes: expected"),
        (lambda: mimo.detect_users([1, 1], np.ones((3, 2)), [-1, 1], [1, 2]), "amplitudes"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
