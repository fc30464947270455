"""A slow reference that builds the time signal and integrates it numerically.

It uses no closed form for the pulses, and nothing of the package but the schemes' arguments.
Time is in slots.
"""

import numpy as np

NODES, WEIGHTS = np.polynomial.legendre.leggauss(160)
NORMAL_PREFIX = 144 / 2048  # 5G's


def e(cycles):
    return np.exp(2j * np.pi * cycles)


def transmit(grids, t, prefix):
    """The signal of each TF grid (N, M, d) at times t. The frame repeats before it starts."""
    N, M, _ = grids.shape
    slot = np.floor((t + prefix) / (1 + prefix) + 1e-11).astype(int)
    waves = e(np.outer(t - slot * (1 + prefix), np.arange(M)))
    return (waves[:, None] @ grids[slot % N])[:, 0]


def rapp(x, p=2):
    return x / (1 + abs(x) ** (2 * p)) ** (1 / (2 * p))


def receive(grids, gains, delays, dopplers, pulse, prefix, amplifier=np.asarray):
    N, M, _ = grids.shape
    received, m = np.zeros_like(grids), np.arange(M)
    for h, d, v in zip(gains, delays, dopplers, strict=True):
        if pulse == "rect_sampled":
            t, weight = m / M, np.full(M, 1 / M)
        else:
            jump = max(d - prefix, 0)
            t = np.r_[jump * (NODES + 1) / 2, jump + (1 - jump) * (NODES + 1) / 2]
            weight = np.r_[jump * WEIGHTS / 2, (1 - jump) * WEIGHTS / 2]
        for n in range(N):
            start = n * (1 + prefix)
            if pulse == "ideal":
                received[n] += h * e(v * (start - d) - m * d)[:, None] * grids[n]
                continue
            sent = amplifier(transmit(grids, start + t - d, prefix))
            signal = h * e(v * (start + t - d))[:, None] * sent
            received[n] += (e(-np.outer(m, t)) * weight) @ signal
    return received


def is_shaped(scheme):
    return scheme.name == "dft_s_ofdm" and bool(scheme.shaping or scheme.extension)


def symbols(scheme, M, N, q):
    """User q's symbols as unit-energy TF grids, and the relative power of each."""
    n, m = np.indices((N, M))

    def dd(k, delay):
        return e(n * k / N - m * delay / M)

    cells, powers = [(k, j) for j in range(M) for k in range(N)], None
    if scheme.name in ("iddma", "otfs"):
        g1, g2 = scheme.g1, scheme.g2
        tile = (n // (N // g2) == q % g2) & (m // (M // g1) == q // g2)
        grids = [dd(k, j) * tile for k, j in cells if k % g2 == q // g1 and j % g1 == q % g1]
    elif scheme.name == "itfma":
        comb = (m % scheme.g3 == q % scheme.g3) & (n % scheme.g4 == q // scheme.g3)
        grids = [dd(k, j) * comb for k, j in cells if k < N // scheme.g4 and j < M // scheme.g3]
    elif scheme.name in ("gb_delay", "gb_doppler"):
        axis, size = (1, M) if scheme.name == "gb_delay" else (0, N)
        first, width = int(np.ceil(q * size / scheme.Q)), size // scheme.Q - scheme.G
        mine = [cell for cell in cells if first <= cell[axis] < first + width]
        grids = [dd(*cell) for cell in mine]
        powers = scheme.taper and [scheme.taper[cell[axis] - first] for cell in mine]
    elif scheme.name == "afdm":
        L, t = M * N, np.arange(M * N)
        chirps = int(np.ceil(q * L / scheme.Q)) + np.arange(L // scheme.Q)
        samples = [e(scheme.slope * t**2 / (2 * L) + j * t / L + scheme.c2 * j**2) for j in chirps]
        grids = [s.reshape(N, M) @ e(-np.outer(range(M), range(M)) / M) for s in samples]
    elif scheme.name == "basis":
        grids = list(np.moveaxis(scheme.patterns[q], -1, 0))
    elif scheme.name in ("ofdma", "ofdm"):
        grids = [(n == k) & (m == j) for k, j in cells if j // (M // scheme.Q) == q]
    elif is_shaped(scheme):
        width = M // scheme.Q
        edge, own = round(scheme.extension * width / 2), m % width
        window = (m // width == q) * (1 - 2 * scheme.shaping * e((own + 0.5) / width).real)
        size = width - 2 * edge
        grids = [(n == k) * window * e(-(own - edge) * j / size) for k, j in cells if j < size]
    elif scheme.name in ("dft_s_ofdm", "cp_otfs"):
        width = M // scheme.Q
        band = m // width == q
        over_slots = [e(n * k / N) if scheme.name == "cp_otfs" else n == k for k in range(N)]
        grids = [over_slots[k] * e(-(m % width) * j / width) * band for k, j in cells if j < width]
    else:
        mine = [cell for cell in cells if scheme.owner[cell] == q]
        grids = [dd(k, j) if scheme.domain == "dd" else (n == k) & (m == j) for k, j in mine]
    grids = np.stack(grids, -1).astype(complex)
    powers = np.array(powers or np.ones(grids.shape[-1]))
    return grids / np.sqrt((abs(grids) ** 2).sum((0, 1))), powers / powers.mean()


def spectral_efficiency(
    scheme, grid, paths, snr_db, pulse, receiver, power_db, power_limit="average"
):
    M, N, users = grid.M, grid.N, range(scheme.Q)
    prefix = getattr(scheme, "cp", 0.0) * grid.delta_f
    bases, arriving = [], []
    for q in users:
        grids, powers = symbols(scheme, M, N, q)
        channel = paths.delay[q] * grid.delta_f, paths.doppler[q] / grid.delta_f
        energy = 10 ** ((snr_db + power_db[q]) / 10) * M * N / len(powers) * powers
        by_slot = (abs(grids) ** 2 * energy).sum((1, 2))
        energy /= by_slot.max() / by_slot.mean() if power_limit == "slot" else 1
        basis = grids.reshape(M * N, -1)
        bases.append(np.eye(M * N)[:, basis.any(1)] if is_shaped(scheme) else basis)
        gains = paths.gain[q].reshape(len(paths.delay[q]), -1).T
        antennas = [receive(grids, gain, *channel, pulse, prefix) for gain in gains]
        arriving.append(np.reshape(antennas, (len(gains), M * N, -1)) * energy**0.5)

    def bits(q):
        keep = np.eye(M * N) if receiver == "joint" else bases[q].conj().T
        heard = [np.concatenate(keep @ signal) for signal in arriving]
        noise = np.eye(len(heard[0]))
        rivals = users[q + 1 :] if receiver == "joint" else [r for r in users if r != q]
        noise = noise + sum(heard[r] @ heard[r].conj().T for r in rivals)
        total = noise + heard[q] @ heard[q].conj().T
        if receiver in ("optimal", "joint"):
            return (np.linalg.slogdet(total)[1] - np.linalg.slogdet(noise)[1]) / np.log(2)
        sinr = []
        for j, h in enumerate(heard[q].T):
            rest = total - np.outer(h, h.conj())
            rows = np.arange(j, len(h), len(keep)) if receiver == "one_tap" else np.arange(len(h))
            sinr.append(np.vdot(h[rows], np.linalg.solve(rest[np.ix_(rows, rows)], h[rows])))
        return np.log2(1 + np.real(sinr)).sum()

    return np.array([bits(q) for q in users]) / (M * N * (1 + prefix))


def symbols_in_order(scheme, M, N, q):
    """The grids of ``symbols``, in the paper's order and with its phases."""
    grids, _ = symbols(scheme, M, N, q)
    if scheme.name == "gb_delay":  # the delay runs fastest
        return grids.reshape(N, M, -1, N).swapaxes(2, 3).reshape(N, M, -1)
    if scheme.name == "iddma":  # the phases count from the corner of the tile
        corner = grids[tuple(np.argwhere(grids[..., 0])[0])]
        return grids * abs(corner) / corner
    return grids


def arriving_grids(scheme, grid, paths, sender, grids, pulse):
    """What each antenna gets of these TF grids, which one user sends: (antennas, N M, d)."""
    channel = paths.delay[sender] * grid.delta_f, paths.doppler[sender] / grid.delta_f
    cp = getattr(scheme, "cp", 0.0)
    prefix = NORMAL_PREFIX if cp is None else cp * grid.delta_f
    gains = paths.gain[sender].reshape(len(paths.delay[sender]), -1).T
    antennas = [receive(grids + 0j, gain, *channel, pulse, prefix) for gain in gains]
    return np.reshape(antennas, (len(gains), grid.N * grid.M, -1))


def own_matrix(scheme, grid, paths, user, pulse, order=None):
    """From a user to its matched receiver: (antennas, d, d). An order may hold padding too."""
    U = symbols_in_order(scheme, grid.M, grid.N, user)
    if order is not None:
        U = np.pad(U, ((0, 0), (0, 0), (0, len(order) - U.shape[-1])))[..., order]
    matched = U.reshape(grid.N * grid.M, -1).conj().T
    return matched @ arriving_grids(scheme, grid, paths, user, U, pulse)
