import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import case, every_distance, gaussian, max_log, shared

from spheredec import InputError, SearchWarning, mimo

QAM16 = mimo.qam(16)
APSK = np.concatenate([np.exp(2j * np.pi * (np.arange(4) + 0.5) / 4), 2.6 * np.exp(2j * np.pi * np.arange(12) / 12)])
CONSTELLATIONS = {
    "bpsk": [mimo.pam(2)] * 7,
    "8-pam": [mimo.pam(8)] * 3,
    "qpsk": [mimo.qam(4)] * 5,
    "16-qam": [QAM16] * 3,
    "64-qam": [mimo.qam(64)] * 2,
    "4096-qam": [mimo.qam(4096)],
    "8-psk": [mimo.psk(8)] * 3,
    "apsk": [APSK] * 2,
    "shuffled grid": [np.random.default_rng(0).permutation(QAM16.points)] * 2,
    "rectangle off centre": [np.add.outer([0, 1, 2, 3], [5j, 7j]).ravel()] * 3,
    "uneven grid": [np.add.outer([-3, -0.5, 0.5, 3], [-2j, -1j, 1j, 2j]).ravel()] * 2,
    "uneven real": [np.array([0.0, 1, 3, 7])] * 4,
    "mixed grids": [QAM16, mimo.pam(2), mimo.qam(4), mimo.pam(4)],
    "mixed kinds": [mimo.psk(8), QAM16, mimo.pam(2)],
}


def ill_conditioned(H):
    H[..., -1] = H[..., 0] + 1e-9 * H[..., -1]
    return H


CHANNELS = {
    "square": lambda rng, count, n: gaussian(rng, count, n, n),
    "real": lambda rng, count, n: rng.standard_normal((count, n, n)),
    "tall": lambda rng, count, n: gaussian(rng, count, 2 * n + 1, n),
    "more streams than antennas": lambda rng, count, n: gaussian(rng, count, (n + 1) // 2, n),
    "ill-conditioned": lambda rng, count, n: ill_conditioned(gaussian(rng, count, n, n)),
    "dead antenna": lambda rng, count, n: gaussian(rng, count, n, n) * (np.arange(n) > 0)[:, None],
    "zero column": lambda rng, count, n: gaussian(rng, count, n, n) * (np.arange(n) != n // 2),
    "near and far": lambda rng, count, n: gaussian(rng, count, n, n) * 10 ** rng.uniform(-2, 1, (count, 1, n)),
    "one for all": lambda rng, count, n: gaussian(rng, n, n),
}


def points_of(constellations):
    return [getattr(each, "points", each) for each in constellations]


def transmit(rng, H, alphabets, count):
    """Received vectors at SNRs from −10 to 40 dB, their variances, and the divisor of the likelihood."""
    sent = np.stack([rng.choice(each, count) for each in alphabets], axis=-1)
    clean, variance = (H @ sent[..., None])[..., 0], 10 ** rng.uniform(-4, 1, count)
    if np.iscomplexobj(clean):
        return clean + gaussian(rng, *clean.shape) * variance[:, None] ** 0.5, variance, variance
    return clean + rng.standard_normal(clean.shape) * variance[:, None] ** 0.5, variance, 2 * variance


def assert_most_likely(found, y, H, alphabets):
    least = every_distance(y, H, alphabets)[1].min(axis=-1)
    named = np.stack([each[found.indices[..., s]] for s, each in enumerate(alphabets)], axis=-1)
    assert np.array_equal(found.symbols, named)
    assert np.allclose((np.abs(y - (H @ named[..., None])[..., 0]) ** 2).sum(axis=-1), least, rtol=1e-9, atol=1e-20)
    assert np.allclose(found.squared_distance, least, rtol=1e-9, atol=1e-20)
    assert np.all(found.exact)


@pytest.mark.parametrize("channel", CHANNELS)
@pytest.mark.parametrize("name", CONSTELLATIONS)
def test_decisions_and_llrs_equal_brute_force(rng, name, channel):
    given, alphabets = CONSTELLATIONS[name], points_of(CONSTELLATIONS[name])
    H = CHANNELS[channel](rng, 37, len(given))
    y, variance, temperature = transmit(rng, H, alphabets, 37)
    for told in (variance, None, 1e-30, 1e30):
        assert_most_likely(mimo.detect(y, H, given, told), y, H, alphabets)
    plain = max_log(y, H, alphabets, temperature)
    prior = rng.normal(0, 4, plain.shape)
    informed = max_log(y, H, alphabets, temperature, prior)
    for expected, options in (
        (plain, {}),
        (informed, {"prior": prior}),
        (informed.clip(-5, 5), {"prior": prior, "clip": 5}),
    ):
        assert np.allclose(mimo.llr(y, H, given, variance, **options), expected, rtol=1e-8, atol=1e-6)


def test_clipping_in_a_larger_system(rng):
    H, alphabets = gaussian(rng, 40, 7, 7), [mimo.qam(4).points] * 7
    y, variance, _ = transmit(rng, H, alphabets, 40)
    assert np.allclose(mimo.llr(y, H, mimo.qam(4), variance, clip=8), max_log(y, H, alphabets, variance).clip(-8, 8))


@given(data=st.data(), receive=st.integers(1, 3), streams=st.integers(1, 4))
def test_small_integer_channels_with_their_many_ties(data, receive, streams):
    numbers = st.lists(st.integers(-2, 2), min_size=receive * (streams + 1), max_size=receive * (streams + 1))
    both, alphabet = np.reshape(data.draw(numbers), (receive, -1)), np.array([-3, -1, 3, 1])
    y, H = both[:, 0], both[:, 1:]
    assert_most_likely(mimo.detect(y, H, alphabet), y, H, [alphabet] * streams)
    assert np.allclose(mimo.llr(y, H, alphabet, 0.5), max_log(y, H, [alphabet] * streams, 1.0), atol=1e-9)


@pytest.mark.parametrize("name", ["atheros_3x2", "intel5300_3x2"])
def test_measured_channels(rng, name):
    H, alphabets = np.load(shared(f"data/wifi/{name}.npy"))[:3000], [QAM16.points] * 2
    unit = np.abs(H).mean()
    y, variance, _ = transmit(rng, H / unit, alphabets, len(H))
    y, variance = (y * unit).astype(np.complex64), variance * unit**2
    assert_most_likely(mimo.detect(y, H, QAM16), y, H, alphabets)
    assert np.allclose(mimo.llr(y, H, QAM16, variance), max_log(y, H, alphabets, variance), atol=1e-6)


@pytest.mark.parametrize("name", ["llr-sign", "two-level-alphabet"])
def test_cases_that_other_detectors_fail(name):
    inputs, expected = case(name)
    y, H = (np.array(inputs[f"{key}_re"]) + 1j * np.array(inputs[f"{key}_im"]) for key in "yH")
    points = np.array(inputs["constellation"]) @ [1, 1j]
    found = mimo.detect(y, H, points)
    assert found.indices.tolist() == expected["indices"]
    assert found.symbols.real.tolist() == expected["x_re"]
    assert found.squared_distance == pytest.approx(expected["dist2"])
    if "llr_maxlog" in expected:
        assert mimo.llr(y, H, points, inputs["noise_var"])[0] == pytest.approx(expected["llr_maxlog"])


@pytest.mark.parametrize("bits", [2, 4, 6])
def test_sionna_gives_the_same_labels_and_llrs(rng, bits):
    torch, sionna = pytest.importorskip("torch"), pytest.importorskip("sionna.phy")
    qam, streams = mimo.qam(2**bits), 2 if bits == 6 else 3
    assert np.allclose(sionna.mapping.qam(bits, precision="double"), qam.points)
    y, H, root = gaussian(rng, 30, 4), gaussian(rng, 30, 4, streams), gaussian(rng, 30, 4, 8)
    covariance, prior = root @ root.conj().mT / 40, rng.normal(0, 3, (30, streams, bits))
    rival = sionna.mimo.MaximumLikelihoodDetector("bit", "maxlog", streams, "qam", bits, precision="double")
    expected = rival(*map(torch.tensor, (y, H, covariance, prior))).numpy()
    assert np.allclose(mimo.llr(y, H, qam, prior=prior, noise_covariance=covariance), expected, atol=1e-7)


def test_labels_follow_3gpp():
    b = 1 - 2 * (np.arange(64)[:, None] >> np.arange(6)[::-1] & 1).T
    assert np.allclose(
        mimo.qam(64).points * 42**0.5, b[0] * (4 - b[2] * (2 - b[4])) + 1j * b[1] * (4 - b[3] * (2 - b[5]))
    )


@pytest.mark.parametrize(
    "constellation", [*map(mimo.qam, (4, 256, 1024)), *map(mimo.pam, (2, 16)), *map(mimo.psk, (2, 8, 32))]
)
def test_constellations_have_unit_energy_and_gray_labels(constellation):
    points = constellation.points
    gaps = np.abs(np.subtract.outer(points, points))
    neighbours = np.argwhere(np.isclose(gaps, gaps[gaps > 0].min()))
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    assert (np.bitwise_count(neighbours[:, 0] ^ neighbours[:, 1]) == 1).all()
    found = mimo.detect(points[:, None], [[1]], constellation)
    assert np.array_equal(constellation.modulate(found.bits)[:, 0], points)


@pytest.mark.parametrize("channels", [(), (5,), (3, 1, 1), (3, 1, 5), (7, 1), (3, 7, 5)])
def test_an_ofdm_grid_broadcasts(rng, channels):
    y, H = gaussian(rng, 3, 7, 5, 2), gaussian(rng, *channels, 2, 2)
    assert_most_likely(mimo.detect(y, H, QAM16), y, H, [QAM16.points] * 2)
    variance = rng.uniform(0.1, 1, (7, 1))
    assert np.allclose(mimo.llr(y, H, QAM16, variance), max_log(y, H, [QAM16.points] * 2, variance))


def test_a_long_batch_is_the_same_for_any_workers(rng):
    y, H = gaussian(rng, 300, 70, 2), gaussian(rng, 70, 2, 2)
    found = mimo.detect(y, H, QAM16, workers=2)
    assert_most_likely(found, y, H, [QAM16.points] * 2)
    assert np.array_equal(found.indices, mimo.detect(y, H, QAM16, workers=1).indices)


def test_an_empty_batch():
    assert mimo.detect(np.zeros((0, 3)), np.ones((3, 2)), QAM16).bits.shape == (0, 2, 4)
    assert mimo.llr(np.zeros((0, 3)), np.ones((3, 2)), QAM16, 1).shape == (0, 2, 4)


def test_coloured_noise_is_whitened(rng):
    y, H, root = gaussian(rng, 50, 3), gaussian(rng, 50, 3, 2), gaussian(rng, 3, 3)
    covariance, white = root @ root.conj().T, np.linalg.inv(root)
    problem = y @ white.T, white @ H, [QAM16.points] * 2
    assert_most_likely(mimo.detect(y, H, QAM16, noise_covariance=covariance), *problem)
    assert np.allclose(mimo.llr(y, H, QAM16, noise_covariance=covariance), max_log(*problem, 1.0))


@pytest.mark.parametrize("scale", [1e-120, 1e-12, 1e120])
def test_any_scale(rng, scale):
    y, H = gaussian(rng, 30, 3), gaussian(rng, 30, 3, 3)
    assert np.array_equal(mimo.detect(y * scale, H * scale, QAM16).indices, mimo.detect(y, H, QAM16).indices)
    assert np.allclose(mimo.llr(y * scale, H * scale, QAM16, scale**2), mimo.llr(y, H, QAM16, 1))


@pytest.mark.parametrize("variance", [5e-324, 1e-300, 1e-30, 1e30, 1e308])
def test_llrs_are_finite_at_any_snr(rng, variance):
    H, sent = gaussian(rng, 20, 3, 3), rng.integers(0, 2, (20, 3, 4))
    values = mimo.llr((H @ QAM16.modulate(sent)[..., None])[..., 0], H, QAM16, variance)
    assert np.isfinite(values).all()
    assert variance > 1 or np.array_equal(values > 0, sent)


def test_a_large_system_agrees_with_the_bounded_lattice_search(rng):
    from spheredec import paper

    H = gaussian(rng, 12, 10, 10)
    y = (H @ rng.choice(QAM16.points, (12, 10, 1)))[..., 0] + 0.45 * gaussian(rng, 12, 10)
    for received, channel, symbols in zip(y, H, mimo.detect(y, H, QAM16).symbols, strict=True):
        basis = np.block([[channel.real, -channel.imag], [channel.imag, channel.real]]).T / 10**0.5
        target = np.concatenate([received.real, received.imag]) + 3 * basis.sum(axis=0)
        levels = 2 * paper.decode(2 * basis, target, 2, (0, 3)).coefficients - 3
        assert np.allclose(symbols * 10**0.5, levels[:10] + 1j * levels[10:])


@pytest.mark.parametrize("constellation", [mimo.qam(64), mimo.psk(16)])
def test_a_timeout_is_never_silent(rng, constellation):
    y, H = gaussian(rng, 3, 40), gaussian(rng, 3, 40, 48)
    with pytest.warns(SearchWarning, match="timeout"):
        found = mimo.detect(y, H, constellation, timeout=0.05)
    assert not found.exact.any()
    assert np.isin(found.symbols, constellation.points).all()
    with pytest.warns(SearchWarning, match="LLRs of zero"):
        assert not mimo.llr(y, H, constellation, 1, timeout=0.05).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mimo.detect(np.ones(4), np.ones((2, 4)), QAM16), "transposed.*swap"),
        (lambda: mimo.detect(np.ones(3), np.ones((2, 4)), QAM16), r"y: expected shape \(..., 2\)"),
        (lambda: mimo.detect(np.ones((5, 2)), np.ones((4, 2, 2)), QAM16), "do not broadcast"),
        (lambda: mimo.detect([[1, 1], [1, np.nan]], np.eye(2), QAM16), r"y: nan at index \(1, 1\)"),
        (lambda: mimo.detect([1, 1], [[1, 2], [np.nan, 1]], [0, 1]), r"H: nan at index \(1, 0\)"),
        (lambda: mimo.llr([np.inf], [[0]], QAM16, 1), "y: inf"),
        (lambda: mimo.llr([1], [[np.nan]], QAM16, noise_covariance=[[1]]), "H: nan"),
        (lambda: mimo.detect([1], [[np.inf]], QAM16), "H: inf"),
        (lambda: mimo.detect([1], [[1]], QAM16, 0), "noise_variance: must be positive"),
        (lambda: mimo.llr([1], [[1]], QAM16, -3), "not dB"),
        (lambda: mimo.llr([1], [[1]], QAM16), "noise_variance: is needed"),
        (lambda: mimo.llr([1], [[1]], QAM16, 1, prior=[1, 2, 3]), "prior: expected the shape"),
        (lambda: mimo.llr([1], [[1]], QAM16, 1, clip=-1), "clip"),
        (lambda: mimo.llr([1], [[1]], QAM16, noise_covariance=[[-1]]), "not positive definite"),
        (lambda: mimo.detect([1], [[1]], [1, 2, 1]), "duplicate point 1.0; remove"),
        (lambda: mimo.detect([1], [[1]], [1, 2, 3]).bits, "power of two; use the indices"),
        (lambda: mimo.llr([1], [[1]], mimo.psk(3), 1), "power of two"),
        (lambda: mimo.detect([1, 1], np.eye(2), [QAM16] * 3), "3 entries for 2 streams"),
        (lambda: mimo.qam(32), "square QAM has"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
