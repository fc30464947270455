"""The two keys in which a job's SNRs can be given. Its stored settings hold one of them."""

from otfsjax._base.types import Settings

SNR_KEYS = ("snr_db", "eb_n0_db")


def snr_key(*settings: Settings) -> str:
    """The key that these jobs were given: ``eb_n0_db`` only if all of them were."""
    return "eb_n0_db" if all("eb_n0_db" in given for given in settings) else "snr_db"
