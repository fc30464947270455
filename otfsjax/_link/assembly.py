"""From a link's settings to its two halves."""

import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float

from otfsjax._coding.all_users import Codecs
from otfsjax._coding.mcs import Mcs
from otfsjax._link.bicm import Bicm
from otfsjax._link.coding import blocks_of
from otfsjax._link.functions import UserFunctions, constellation_of
from otfsjax._link.plans import Receiver
from otfsjax._link.spec import LinkSpec
from otfsjax._link.transceiver import Transceiver
from otfsjax._peaks.amplifier.curves import Amplifier, Rapp
from otfsjax._receiver.detectors.registry import DETECTORS
from otfsjax._receiver.estimators.user import UserEstimator
from otfsjax._schemes.base import inner_width
from otfsjax._transmitter.constellation import Constellation
from otfsjax._transmitter.frame import filling_order, with_quarter_turns
from otfsjax._transmitter.sequences import scrambling
from otfsjax._uplink.air import AirInterface, DistortionPowers
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.waveform import Waveform


def _build_waveform(spec: LinkSpec, as_in_paper: bool = False) -> Waveform:
    waveform, parts = waveform_of(spec.sent_uplink, as_in_paper), spec.parts
    if parts.window is not None:
        waveform = waveform.with_window(parts.window)
    return waveform if parts.patterns is None else waveform.with_patterns(parts.patterns)


def build_air(spec: LinkSpec, constellation: Constellation | None = None) -> AirInterface:
    frame = spec.parts.put_pilots(spec.widest_frame)
    if constellation and constellation._alternates:
        frame = with_quarter_turns(spec.scenario.scheme, spec.scenario.grid, frame)
    return AirInterface.of(frame, _build_waveform(spec))._replace(distortion=_distortion(spec))


def _distortion(spec: LinkSpec) -> DistortionPowers | None:
    if spec.operating is None:
        return None
    scenario = spec.scenario
    sent = spec.operating.leakage * 10 ** (np.array(scenario.budget.power_db)[:, None] / 10)
    arriving = sent * 10 ** (scenario.channel.levels_db()[:, None] / 10)
    of_others = (arriving * (1 - np.eye(len(sent)))).sum(0)
    return DistortionPowers(sent.diagonal().copy(), of_others, arriving.sum(0))


def _amplifier(spec: LinkSpec, functions: UserFunctions) -> Amplifier | None:
    if spec.operating is None:
        return None
    curve = functions.amplifier or Rapp(spec.amplification.amplifier_smoothness)
    return spec.operating.drive(curve, np.array(spec.scenario.budget.power_db))


def _data_shares(spec: LinkSpec) -> Float[np.ndarray, "users N"]:
    """The share of each slot's cells that a user's data fill."""
    uplink, frame = spec.sent_uplink, spec.widest_frame
    users = zip(
        uplink.map_scheme._all_patterns(uplink.grid), frame.restore(frame.is_data), strict=True
    )
    energy = [patterns.time.energy(patterns.rows[is_data]) for patterns, is_data in users]
    return np.array(energy) / inner_width(uplink.scheme, uplink.grid)


def build_transceiver(
    spec: LinkSpec, air: AirInterface, receiver: Receiver, functions: UserFunctions
) -> Transceiver:
    solver, estimator = receiver
    if functions.csi:
        public = _build_waveform(spec, as_in_paper=True)
        estimator = UserEstimator(
            functions.csi, spec.scenario.grid.delta_f, public, air.frame.order.argsort(1)
        )
    detector = functions.detector or Partial(DETECTORS[spec.detection.detector_name][0]())
    shares = _data_shares(spec) if spec.despreads else None
    amplifier = _amplifier(spec, functions)
    return Transceiver(air, functions.impairment, estimator, solver, detector, shares, amplifier)


def build_bicm(spec: LinkSpec, bits: int, mcs: Mcs | None, functions: UserFunctions) -> Bicm:
    scenario, frame = spec.scenario, spec.widest_frame
    bicm = Bicm(constellation_of(spec, bits), frame.is_data, functions.demapper)
    if mcs is None:
        return bicm
    places = filling_order(scenario.scheme, scenario.grid, frame)
    if spec.pilots.is_dmrs:
        by_user = [scrambling(user, bits * places.shape[1]) for user in range(len(places))]
        bicm = bicm._replace(scrambling=np.stack(by_user))
    return bicm._replace(codecs=Codecs.of(blocks_of(frame, mcs), places))
