"""Which waveform serves which kind of scheme."""

from collections.abc import Callable

from otfsjax._schemes.patterns import TFScheme
from otfsjax._schemes.zak import Zak
from otfsjax._uplink.tf_waveform import TFWaveform
from otfsjax._uplink.uplink import Uplink
from otfsjax._uplink.waveform import Waveform
from otfsjax._uplink.zak.waveform import ZakWaveform

# The second argument asks for the receiver of ``effective_channel``, where that is another.
WAVEFORMS: dict[type, Callable[[Uplink, bool], Waveform]] = {
    TFScheme: TFWaveform.of,
    Zak: ZakWaveform.of,
}


def waveform_of(uplink: Uplink, as_in_paper: bool = False) -> Waveform:
    """The uplink's waveform, as NumPy arrays in float64."""
    for kind in type(uplink.scheme).__mro__:
        if kind in WAVEFORMS:
            return WAVEFORMS[kind](uplink, as_in_paper)
    raise TypeError(f"scheme={uplink.scheme.name} has no waveform. List one in WAVEFORMS.")
