"""From a link's settings to its two halves."""

from jax.tree_util import Partial

from otfsjax._coding.all_users import Codecs
from otfsjax._coding.mcs import Mcs
from otfsjax._link.bicm import Bicm
from otfsjax._link.coding import blocks_of
from otfsjax._link.functions import UserFunctions, constellation_of
from otfsjax._link.plans import Receiver
from otfsjax._link.spec import LinkSpec
from otfsjax._link.transceiver import Transceiver
from otfsjax._receiver.detectors.registry import DETECTORS
from otfsjax._receiver.estimators.user import UserEstimator
from otfsjax._transmitter.frame import filling_order
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.registry import waveform_of
from otfsjax._uplink.waveform import Waveform


def _build_waveform(spec: LinkSpec, as_in_paper: bool = False) -> Waveform:
    waveform, patterns = waveform_of(spec.scenario.uplink, as_in_paper), spec.parts.patterns
    return waveform if patterns is None else waveform.with_patterns(patterns)


def build_air(spec: LinkSpec) -> AirInterface:
    return AirInterface.of(spec.parts.put_pilots(spec.widest_frame), _build_waveform(spec))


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
    return Transceiver(air, functions.impairment, estimator, solver, detector)


def build_bicm(spec: LinkSpec, bits: int, mcs: Mcs | None, functions: UserFunctions) -> Bicm:
    scenario, frame = spec.scenario, spec.widest_frame
    bicm = Bicm(constellation_of(spec, bits), frame.is_data, functions.demapper)
    if mcs is None:
        return bicm
    places = filling_order(scenario.scheme, scenario.grid, frame)
    return bicm._replace(codecs=Codecs.of(blocks_of(frame, mcs), places))
