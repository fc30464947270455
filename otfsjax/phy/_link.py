"""The public link. ``_building.py`` makes its blocks, and ``_steps.py`` runs them."""

import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self

from jax.tree_util import register_pytree_node_class
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Complex, Float, Key

from otfsjax._base.checks import refusal, whole_number
from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import takes
from otfsjax._base.types import AnyArray, Options, Output
from otfsjax._channel.paths import Paths
from otfsjax._coding.rate_matching import check_version, check_versions
from otfsjax._engine.arguments import (
    check_bits,
    check_key,
    check_known,
    check_shape,
    to_array,
    to_shape,
)
from otfsjax._link.parts import Parts
from otfsjax._peaks.amplifier.curves import UserAmplifier
from otfsjax._peaks.amplifier.distortion import Distortion, Passband
from otfsjax._peaks.resolution import OVERSAMPLING
from otfsjax._receiver.estimators.base import ChannelEstimate
from otfsjax._receiver.estimators.user import UserEstimator
from otfsjax._receiver.models.dense import DenseSolver
from otfsjax._receiver.soft import Soft
from otfsjax._schemes.base import Scheme
from otfsjax._transmitter.constellation import Constellation
from otfsjax._transmitter.qam import Qam
from otfsjax._uplink.arguments import check_room
from otfsjax._uplink.time_signal import count_samples
from otfsjax.phy import _steps, _turbo
from otfsjax.phy._building import (
    REFITTED,
    Built,
    LinkKeywords,
    build,
    check_link,
    check_options,
    options_in_use,
    scheme_patterns,
    scheme_window,
)
from otfsjax.phy._detection import LinearModel
from otfsjax.phy._recipe import check_snr
from otfsjax.phy._running import call_step, run_step

_FUNCTIONS = ("csi", "detector", "amplifier")  # which are keywords too
_REPLACEABLE = ("constellation", *REFITTED, *_FUNCTIONS, "demapper", "impairment")


@register_pytree_node_class
class Link:
    r"""One frame of the uplink, from every user's bits to their LLRs, as a JAX pytree.

    Its keywords are those of `~otfsjax.error_rates` that describe a frame. The channel's say what
    the receiver expects: its antennas, and its estimator's prior. The methods are pure functions of
    one frame at one SNR, for ``jit``, ``vmap`` and ``grad``. :doc:`phy` is the guide.

    Below, Q counts the users, R the antennas and d a user's symbols, of which n carry data with
    k bits each. A user who has fewer is padded at the end. Symbols have no unit, and are in the
    order of `~otfsjax.propagate`. An LLR is :math:`\log P(0) - \log P(1)`.

    >>> link = phy.Link(oj.OTFS(), oj.Grid(4, 2), modulation="16qam")
    >>> bits, paths = np.arange(link.bits)[None] % 2, oj.draw_paths(1)
    >>> received = link.channel(link.transmit(bits), paths, 30.0, key=None)
    >>> llrs = link.receive(received, 30.0, paths)
    >>> received.shape, llrs.shape, bool(((llrs < 0) == bits).all())
    ((1, 1, 8), (1, 32), True)
    """

    def __init__(self, scheme: Scheme, grid: Grid = PAPER_GRID, **options: Any) -> None:
        for name in options.keys() & Parts._fields:
            raise refusal(name, "(given)", f"make the Link first, and then replace({name}=...).")
        options = check_options(options)
        spec = check_link(scheme, grid, options)
        self._recipe, self._blocks = build(spec, options, before=None, refits=False)

    takes(LinkKeywords)(__init__)

    @property
    def scheme(self) -> Scheme:
        """The scheme that the link was made with."""
        return self._recipe.scenario.scheme

    @property
    def grid(self) -> Grid:
        """The grid that the link was made with."""
        return self._recipe.scenario.grid

    @property
    def bits(self) -> int:
        """The number of bits in a user's message: the largest, if they differ."""
        return max(self.user_bits)

    @property
    def user_bits(self) -> tuple[int, ...]:
        """The number of bits in each user's message."""
        return self._recipe.message_bits

    @property
    def constellation(self) -> Constellation:
        """The `Constellation` that is sent."""
        constellation = self._blocks.bicm.constellation
        return (
            Constellation(constellation.points) if isinstance(constellation, Qam) else constellation
        )

    @property
    def is_data(self) -> Bool[AnyArray, "users symbols"]:
        """Which of the (Q, d) symbols carry data. `detect` returns them in this order."""
        frame = self._blocks.transceiver.air.frame
        return frame.restore(frame.is_data)

    @property
    def pilots(self) -> Complex[AnyArray, "users symbols"]:
        """The (Q, d) pilots as they are sent at 0 dB, with 0 for data and guards."""
        frame = self._blocks.transceiver.air.frame
        return frame.restore(frame.pilots)

    @property
    def patterns(self) -> Complex[AnyArray, "users N M symbols"]:
        """Each symbol's values on the TF grid, (Q, N, M, d), for a scheme that has one."""
        self._recipe.check_tf_grid("patterns")
        if (patterns := self._parts().patterns) is not None:
            return patterns
        uplink, (Q, d) = self._recipe.sent_uplink, self._recipe.shape
        check_room("patterns", uplink, Q * d * self.grid.M * self.grid.N)
        return scheme_patterns(uplink)

    @property
    def window(self) -> Float[AnyArray, " width"]:
        """What `~otfsjax.DFTsOFDM` multiplies a user's M / Q subcarriers by."""
        self._recipe.check_dft("window")
        window = self._parts().window
        return scheme_window(self._recipe.sent_uplink) if window is None else window

    @property
    def backoff_db(self) -> tuple[float, ...]:
        """Each user's back-off under ``power_limit="peak"`` or ``"amplifier"``, and else 0."""
        return self._recipe.backoff_db

    def transmit(self, bits: ArrayLike, rv: int = 0) -> Complex[Array, "users symbols"]:
        r"""From (Q, `bits`) bits to the (Q, d) symbols at 0 dB: encode, map, and add the pilots.

        A symbol is :math:`x = a s + p`, for a point :math:`s` and a pilot :math:`p`. The
        amplitudes :math:`a` give each user a mean power of 1, times its ``power_db``, so that
        on the TF grid its symbols have the energy M N. With a code, ``rv`` is the redundancy
        version, which is static.
        """
        bits = to_shape("bits", bits, (self.scheme.Q, self.bits), "(Q, link.bits)", kinds="biuf")
        link = self._with_versions((check_version(rv),))
        return link._run(_steps.transmit, (), check_bits("bits", bits))

    def channel(
        self, symbols: ArrayLike, paths: Paths, snr_db: ArrayLike, key: Key[Array, ""] | None = None
    ) -> Complex[Array, "users antennas symbols"]:
        r"""From (Q, d) symbols to the (Q, R, d) outputs of the users' matched receivers.

        :math:`y_q = \sqrt{\rho} \sum_r H_{qr} x_r + w_q`, with the SNR :math:`\rho` and noise of
        unit density. ``paths`` is one draw. Any amplifier, and then any impairment, acts before
        the channel. With ``key=None`` there is no noise, and an impairment gets a fixed key.
        """
        symbols = self._recipe.check_symbols(symbols)
        arguments = (
            symbols,
            self._recipe.check_paths(paths),
            check_snr(snr_db),
            check_key("key", key),
        )
        calls = "amplifier", "impairment"
        return self._run(_steps.channel, (self._recipe.antennas,), *arguments, calls=calls)

    def advance(self, paths: Paths, frames: ArrayLike) -> Paths:
        """One draw's paths so many frames later: each gain has turned by its Doppler shift.

        HARQ sends a block again through the paths that are ``round_trip`` frames on.
        """
        frames = to_shape("frames", frames, (), "one number", kinds="fiu")
        seconds = frames * self._recipe.scenario.uplink.duration
        paths = self._recipe.check_paths(paths)
        return run_step(_steps.advance, (), self._recipe.precision, paths, seconds)

    def receive(
        self, received: ArrayLike, snr_db: ArrayLike, paths: Paths | None = None
    ) -> Float[Array, "users bits"]:
        """From the (Q, R, d) outputs of `channel` to the messages' (Q, `bits`) LLRs.

        With a code they are the decoder's. ``paths`` is for ``csi="perfect"``. It takes any
        ``turbo_rounds``, where `estimate` and `detect` are only the first pass.
        """
        estimate = self.estimate(received, snr_db, paths)
        soft = self.detect(received, estimate, snr_db)
        if count := self._recipe.options.get("turbo_rounds"):
            arguments = *self._recipe.check_observed(received, estimate, snr_db), soft
            calls = "csi", "detector", "demapper"
            return self._run(_turbo.take_rounds, (count, self.bits), *arguments, calls=calls)
        return self.decode(self.demap(*soft))

    def estimate(
        self, received: ArrayLike, snr_db: ArrayLike, paths: Paths | None = None
    ) -> ChannelEstimate:
        r"""Estimate each user's channel from (Q, R, d) outputs, for `detect`.

        The result is a pytree. Its ``paths`` are `~otfsjax.Paths`, with a gain of (Q, P, R). The
        built-in estimator fixes the paths of its prior, and takes their gains from
        `estimate_gains`. Under ``csi="perfect"`` they are the ``paths`` that you give.
        """
        received, snr_db = self._recipe.check_received(received), check_snr(snr_db)
        is_known = self._blocks.transceiver.estimator is None
        if is_known and paths is None:
            raise refusal("paths", None, 'with csi="perfect" the receiver needs them. Give them.')
        if paths is None:
            return self._run(_steps.estimate, (), received, snr_db, calls=["csi"])
        if not is_known:
            reason = 'this link estimates its channel. Leave them out, or use csi="perfect".'
            raise refusal("paths", "(given)", reason)
        return self._run(_steps.know, (), self._recipe.check_paths(paths))

    def detect(self, received: ArrayLike, estimate: ChannelEstimate, snr_db: ArrayLike) -> Soft:
        r"""Subtract the pilots, and run the detector on each user's `linear_model`.

        It returns ``(estimate, variance)``, both (Q, n): each data symbol's point :math:`s` plus
        an error, and that error's variance. Padding has 0 and 1.
        """
        arguments = self._recipe.check_observed(received, estimate, snr_db)
        return self._run(_steps.detect, (self._recipe.data,), *arguments, calls=["detector"])

    def demap(self, estimate: ArrayLike, variance: ArrayLike) -> Float[Array, "users coded_bits"]:
        """From the (Q, n) results of `detect` to (Q, n k) LLRs, in the order of the coded bits.

        They come from `Constellation.llrs`, or from your demapper, and any scrambling is undone.
        Padding has 0.
        """
        shape, meaning = (self.scheme.Q, self._recipe.data), "(Q, data symbols), as detect gives it"
        estimate = to_shape("estimate", estimate, shape, meaning)
        variance = to_array("variance", variance, "Give positive numbers", kinds="fiu")
        if variance.shape:
            check_shape("variance", variance, shape, f"{meaning}, or one number")
        check_known("variance", variance, lambda v: v >= 0, "it is negative. Give a power.")
        return self._run(_steps.demap, (), estimate, variance, calls=["demapper"])

    def decode(self, llrs: ArrayLike, rv: int | Sequence[int] = 0) -> Float[Array, "users bits"]:
        """From (Q, n k) LLRs to the LDPC decoder's (Q, `bits`), or without a code, to the same.

        With a list of redundancy versions for ``rv``, it combines (Q, versions, n k), as HARQ does.
        """
        versions, axis = check_versions(rv)
        link = self._with_versions(versions)
        shape = self.scheme.Q, *axis, self._recipe.data * self._blocks.bicm.constellation.bits
        meaning = "(Q, versions, coded bits)" if axis else "(Q, coded bits), as demap gives it"
        is_coded = self._blocks.bicm.codecs is not None
        llrs = to_shape("llrs", llrs, shape, meaning, kinds="fi", infinite=is_coded)
        return link._run(_steps.decode, (self.bits,), llrs)

    def linear_model(
        self, received: ArrayLike, estimate: ChannelEstimate, snr_db: ArrayLike, user: int = 0
    ) -> tuple[Complex[Array, " received"], LinearModel]:
        """What one user's detector gets: y, (R d,), less the pilots, and its `LinearModel`.

        That has a column for each of the user's data symbols. In the rows the antenna runs slowest,
        and the outputs of the data symbols come first. ``user`` is static.
        """
        user = whole_number("user", user, least=0, most=self.scheme.Q - 1)
        arguments, blocks = self._recipe.check_observed(received, estimate, snr_db), self._blocks
        solver = blocks.transceiver.solver.generalise() or DenseSolver(self._recipe.data)
        blocks = blocks._replace(transceiver=blocks.transceiver._replace(solver=solver))
        # Only a matrix can be returned from a compiled function.
        call = run_step if isinstance(solver, DenseSolver) else call_step
        y, model = call(_steps.observe_one, (user,), self._recipe.precision, blocks, *arguments)
        return y.ravel(), LinearModel._of(model, y.shape, self._recipe.sizes[user].data)

    def modulate(self, symbols: ArrayLike) -> Complex[Array, "users N M"]:
        """From (Q, d) symbols to each user's (N, M) TF grid: its `patterns` times its symbols."""
        self._recipe.check_tf_grid("modulate")
        return self._run(_steps.modulate, (), self._recipe.check_symbols(symbols))

    def to_time(self, symbols: ArrayLike, oversampling: int = 4) -> Complex[Array, "users samples"]:
        r"""From (Q, d) symbols to each user's samples, as in `~otfsjax.time_signal`.

        They are taken at ``oversampling`` times :math:`M \Delta f`, before any amplifier.
        """
        symbols = self._recipe.check_symbols(symbols)
        return self._run(_steps.to_time, (self._recipe.check_oversampling(oversampling),), symbols)

    def from_time(
        self, samples: ArrayLike, oversampling: int = 4
    ) -> Complex[Array, "users antennas symbols"]:
        r"""From the (R, samples) of all users together to the (Q, R, d) that `receive` takes.

        It drops any prefixes, and correlates with each symbol's signal. On the TF grid that undoes
        `to_time`, with a gain of 1. Noise of unit density has the variance ``oversampling`` in a
        sample.
        """
        oversampling = self._recipe.check_oversampling(oversampling)
        shape = self._recipe.antennas, count_samples(self._recipe.scenario.uplink, oversampling)
        meaning = f"(antennas, samples) at oversampling={oversampling}"
        samples = to_shape("samples", samples, shape, meaning)
        return self._run(_steps.from_time, (oversampling,), samples)

    def distortion(self, symbols: ArrayLike, samples: ArrayLike) -> Distortion:
        r"""How far the (Q, samples) that users send are from `to_time` of their (Q, d) symbols.

        It returns ``(gain, evm, aclr_db)``, each (Q,), on this one frame: the gain :math:`\alpha`
        in :math:`y = \alpha x + d`, and the two figures that :doc:`amplifier` limits.
        """
        uplink, symbols = self._recipe.scenario.uplink, self._recipe.check_symbols(symbols)
        shape = self.scheme.Q, count_samples(uplink, OVERSAMPLING)
        samples = to_shape("samples", samples, shape, "(Q, samples), as to_time gives them")
        for name, rows in (("symbols", symbols), ("samples", samples)):
            check_known(name, rows, lambda a: a.any(1), "a user's are all 0, so it has no gain.")
        arrays = self._recipe.data_cells, symbols, samples
        return self._run(_steps.distortion, (Passband.of(uplink),), *arrays)

    def replace(self, **parts: Any) -> Self:
        """The same link with other parts. Any may hold traced arrays.

        - ``constellation``: a `Constellation`, of any size unless ``mcs`` fixes it.
        - ``pilots`` and ``patterns``: arrays like `pilots` and `patterns`, sent as they are.
        - ``window``: positive weights like `window`, in any scale.
        - ``amplifier``: your ``amplifier(samples)``, under ``power_limit="amplifier"``. That limit
          measures the back-off anew, so it takes no traced constellation, window or amplifier.
        - ``csi`` and ``detector``: a name or your function, as in `~otfsjax.error_rates`.
        - ``demapper``: your ``demapper(estimate, variance)``, from one user's two (n,) arrays to
          its LLRs, (n k,) or (n, k).
        - ``impairment``: your ``impairment(key, samples)``, from one user's samples of `to_time`
          to those that it sends.

        None takes back a part of yours, except for ``csi`` and ``detector``, which have names.
        """
        for name in sorted(parts.keys() - set(_REPLACEABLE)):
            reason = f"replace takes {', '.join(_REPLACEABLE)}. For the rest, make a new Link."
            raise refusal(name, parts[name], reason)
        parts = {name: self._recipe.check_part(name, part) for name, part in parts.items()}
        settings = {name: parts.pop(name) for name in _FUNCTIONS if name in parts}
        options, new = check_options(self._options() | settings), self._parts()._replace(**parts)
        with warnings.catch_warnings():
            if self._blocks.transceiver.estimator or "csi" not in settings:
                warnings.simplefilter("ignore")  # it was said when the link was made
            spec = check_link(self.scheme, self.grid, options_in_use(self.scheme, options), new)
        refits = bool(parts.keys() & set(REFITTED))
        recipe, blocks = build(spec, options, Built(self._recipe, self._blocks), refits)
        return self.tree_unflatten(recipe, (blocks,))

    def __repr__(self) -> str:
        return f"<Link of {self.scheme!r} on {self.grid!r}, with {self.bits} bits>"

    def tree_flatten(self) -> tuple[tuple[Any, ...], Any]:
        return (self._blocks,), self._recipe

    @classmethod
    def tree_unflatten(cls, static: Any, leaves: tuple[Any, ...]) -> Self:
        link = object.__new__(cls)
        link._recipe, (link._blocks,) = static, leaves
        return link

    def _with_versions(self, versions: tuple[int, ...]) -> Self:
        """The link whose coded bits are those of these redundancy versions."""
        if versions == (0,):
            return self
        bicm = self._blocks.bicm
        if bicm.codecs is None:
            raise refusal("rv", list(versions), "this link has no code. Give it mcs or code_rate.")
        bicm = bicm._replace(codecs=bicm.codecs.with_versions(self._recipe.blocks, versions, ()))
        return self.tree_unflatten(self._recipe, (self._blocks._replace(bicm=bicm),))

    def _options(self) -> Options:
        """The keywords of this link, with the user's functions."""
        transceiver, options = self._blocks.transceiver, dict(self._recipe.options)
        if isinstance(transceiver.estimator, UserEstimator):
            options["csi"] = transceiver.estimator.function.function
        if function := getattr(transceiver.detector, "function", None):
            options["detector"] = function
        if transceiver.amplifier and isinstance(transceiver.amplifier.curve, UserAmplifier):
            options["amplifier"] = transceiver.amplifier.curve.function
        return options

    def _parts(self) -> Parts:
        constellation, _, demapper, *_ = self._blocks.bicm
        (air, impairment, *_), replaced = self._blocks.transceiver, self._recipe.replaced
        return Parts(
            constellation if "constellation" in replaced else None,
            self.pilots if "pilots" in replaced else None,
            air.waveform.given_patterns if "patterns" in replaced else None,
            air.waveform.window if "window" in replaced else None,
            demapper.function if demapper else None,
            impairment.function if impairment else None,
        )

    def _run(
        self,
        step: Callable[..., Output],
        static: tuple[Hashable, ...],
        *arrays: Any,
        calls: Sequence[str] = (),
    ) -> Output:
        return run_step(step, static, self._recipe.precision, self._blocks, *arrays, calls=calls)
