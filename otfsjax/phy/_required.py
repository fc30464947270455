"""The required SNR of blocks that the user has sent."""

import numpy as np
from jax.typing import ArrayLike

from otfsjax._base.checks import SettingError, proper_share, real_numbers, refusal
from otfsjax._engine.arguments import check_known, to_array
from otfsjax._engine.crossing import Curve, find_crossing
from otfsjax._engine.statistics import Moments


def required_snr(snr_db: ArrayLike, errors: ArrayLike, target: float) -> tuple[float, float]:
    """The SNR at which an error rate falls to ``target``, and its standard error, both in dB.

    ``errors`` is (frames, SNRs): whether each frame's block was wrong, or the share of its blocks.
    All SNRs should see the same frames. It is the estimate that `~otfsjax.error_rates` makes for
    ``required_bler``, and runs in NumPy. A curve that never crosses the target is refused.

    >>> needs_db = np.linspace(0, 10, 1000)  # of each frame
    >>> snr_db, stderr = phy.required_snr([4, 5, 6], needs_db[:, None] > [4, 5, 6], target=0.45)
    >>> round(snr_db, 1), round(stderr, 1)
    (5.5, 0.2)
    """
    snrs, target = np.array(real_numbers("snr_db", snr_db, "dB")), proper_share("target", target)
    if len(set(snrs)) < len(snrs):
        raise refusal("snr_db", snrs.tolist(), "a value is repeated. Give each once.")
    remedy = f"Give the shape (frames, {len(snrs)}): a column for each SNR"
    shares = to_array("errors", errors, remedy, kinds="biuf")
    if shares.shape[1:] != snrs.shape or not len(shares):
        raise SettingError(f"errors: the shape is {shares.shape}. {remedy}.")
    check_known("errors", shares, lambda e: (e >= 0) & (e <= 1), "give values from 0 to 1.")
    rates = Moments.of(np.asarray(shares, float)[:, snrs.argsort()])
    curve = Curve(np.sort(snrs), rates.mean, rates.stderr, np.full(len(snrs), rates.draws))
    crossing = find_crossing(curve, target)
    if crossing is None:
        ends = f"it runs from {rates.mean[0]:.3g} to {rates.mean[-1]:.3g}"
        raise refusal("target", target, f"the rate never falls through it: {ends}. Add SNRs.")
    return crossing.snr_db, crossing.stderr
