"""The functions that a user has put into a link, each behind the interface of its block."""

from typing import NamedTuple

import numpy as np

from otfsjax._engine.user_function import UserFunction
from otfsjax._link.spec import LinkSpec
from otfsjax._link.user_blocks import UserDemapper, UserImpairment
from otfsjax._peaks.amplifier.curves import UserAmplifier
from otfsjax._peaks.resolution import OVERSAMPLING
from otfsjax._receiver.detectors.user import UserDetector
from otfsjax._receiver.estimators.user import EstimatorFunction
from otfsjax._transmitter.constellation import Constellation
from otfsjax._transmitter.qam import built_in_constellation
from otfsjax._uplink.time_signal import count_samples


def constellation_of(spec: LinkSpec, bits: int) -> Constellation:
    return spec.parts.constellation or built_in_constellation(spec.modulation_of(bits))


class UserFunctions(NamedTuple):
    """A link's functions, or None for each, in the order in which a frame meets them."""

    amplifier: UserAmplifier | None
    impairment: UserImpairment | None
    csi: EstimatorFunction | None
    detector: UserDetector | None
    demapper: UserDemapper | None

    @classmethod
    def of(cls, spec: LinkSpec, opaque: bool) -> "UserFunctions":
        sizes, in_rounds = spec.widest_frame.sizes(), spec.detection.turbo_rounds > 0
        return cls(
            UserAmplifier.wrap(spec.amplification.amplifier, opaque),
            UserImpairment.wrap(spec.parts.impairment, opaque),
            EstimatorFunction.wrap(spec.pilots.csi, opaque, sizes, in_rounds),
            UserDetector.wrap(spec.detection.detector, opaque, sizes, in_rounds),
            UserDemapper.wrap(spec.parts.demapper, opaque, max(size.data for size in sizes)),
        )

    @classmethod
    def identify(cls, spec: LinkSpec) -> "UserFunctions":
        """Check a job's functions at once, and give each a digest of what it traces to."""
        amplifier, impairment, csi, detector, demapper = cls.of(spec, opaque=True)
        scenario, antennas = spec.scenario, spec.scenario.channel.antennas
        dtype = np.result_type(scenario.machine.precision, np.complex64)
        samples = count_samples(scenario.uplink, OVERSAMPLING)
        points = [constellation_of(spec, bits) for bits in spec.modulations]
        return cls(
            amplifier and amplifier.identify(amplifier.list_calls(samples, dtype)),
            impairment and impairment.identify(impairment.list_calls(samples, dtype)),
            csi and csi.identify(csi.list_calls(antennas, dtype)),
            detector and detector.identify(detector.list_calls(points, antennas, dtype)),
            demapper and demapper.identify(demapper.list_calls(spec.modulations, dtype)),
        )

    def list_given(self) -> list[UserFunction]:
        return [function for function in self if function is not None]
