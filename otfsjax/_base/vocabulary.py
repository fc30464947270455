"""What to say of a name that is not ours: a slip, another word for ours, or a thing that we lack.

Every pattern matches a whole name, in lower case and without its signs.
"""

import re
from collections.abc import Iterable

from otfsjax._base.spelling import closest_name, normalise

NOT_SIMULATED = "it is not simulated."

# These settings choose a part of the link. The field has far more of each than any list could
# hold, so a value that is no slip is taken for a real one.
_PARTS = {"scheme", "candidates", "channel", "pulse", "scheme.filter", "modulation", "receiver"}
_PARTS |= {"detector", "csi", "pilot.layout", "power_limit", "objective", "metric", "scheme.domain"}

# Real things that are one slip away from a name of ours.
_LOOKALIKES = (
    r"o[cds]dma?|[ai]f[bs]m|ifdma|ofd?mim|ot(f|s|fd)m|dct.*|dfts?otfs"
    r"|.*cdl.*|.*tdl[a-z]\d+|.*tdlf|ntntdle|(ped|veh)c"
    r"|[bq][af]sk|omp|ep[ad]|o?amp.|lms|rc|sine|ra|code|sin?r(db)?"
)
_OTHER_WORDS = {
    r"scfdma?|dfts(pread)?ofdma?": "dft_s_ofdm",
    r"cpofdm": "ofdm",
    r"rcpotfs": "otfs",
    r"zakotfs": "zak",
    r"(itu)?veh(icular)?a": "veh_a",
    r"(itu)?veh(icular)?b": "veh_b",
    r"(itu)?ped(estrian)?a": "ped_a",
    r"(itu)?ped(estrian)?b": "ped_b",
    r"epa\d+(hz)?": "epa",
    r"eva\d+(hz)?": "eva",
    r"etu\d+(hz)?": "etu",
    r"flat(fading)?|jakes": "rayleigh",
    r"rectangular|rectangle": "rect",
    r"biorthogonal": "ideal",
    r"srrc|(square)?rootraisedcosine": "rrc",
    r"mmse": "lmmse",
    r"mpa|messagepassing": "mp",
    r"(single|1)tap": "one_tap",
    r"ideal|genie|known": "perfect",
    r"estimated|imperfect": "pilot",
    r"(sub)?carrierspacing|scs(k?hz)?|numerology|mu|df": "delta_f",
    r"(max)?doppler(max|shift|spread)?(hz)?|fd": "nu_max",
    r"velocity(kmh)?": "speed_kmh",
    r"fc|(carrier)?freq(uency)?(hz)?": "carrier_hz",
    r"(n|num)?(users|ues?)": "Q",
    r"(n|num)?(subcarriers|p?rbs?)|bandwidth(m?hz)?": "M",
    r"(n|num)?slots": "N",
    r"(n|num)?(draws|frames|trials|reali[sz]ations)": "draws",
    r"(n|num)?(rx|(rx|receive)?antennas?)": "antennas",
    r"ebno(db)?": "eb_n0_db",
    r"pilotpower": "pilot.energy",
    r".*(harq|retransmi|redundancy).*|rv.*|(max|n|num)tran?smissions": "transmissions",
    r".*(dmrs|scrambl|pusch).*": "pilot.layout",
    r"(n|num)?(rays|sinusoids)": "channel.rays",
    r"(target|required)?bler(target)?": "required.bler",
    r"turbo(iter.*|loops)?|(n|num)?(outer)?iterations": "turbo_rounds",
    r"(power)?amplifier(model)?|h?pa(model)?|rapp": "power_limit",
    r"([io]bo|mpr|backoff)(db)?": "amplifier.backoff_db",
    r"fdss": "scheme.shaping",
    r"tbs|(transport)?blocksize|payload": "payload_bits",
    r"waveform": "scheme",
    r"equali[sz]er": "detector",
}
_LACKING_KEYS = (
    r".*(layer|stream|rank|mimo|precod|beam|codebook|polari|txant|transmitant).*|(n|num)tx"
    r"|.*(repetition|polar|turbocod).*"
    r"|.*(ptrs|srs|csirs|pucch|prach|hopping|schedul).*"
    r"|.*(clipping|phasenoise|imbalance|quanti[sz]|shadow|window).*"
    r"|(adc|dac|sfo).*|(scheme)?zp|(n|num)?cells"
)
_RICIAN = r"(channel)?(ric(e|ian|ean)|kfactor).*"
_LINE_OF_SIGHT = "a line of sight is part of a profile: take tdl_d, or a file with k_factor_db."


def _intended_name(word: object, names: list[str]) -> str | None:
    typed = normalise(word)
    synonyms = [ours for pattern, ours in _OTHER_WORDS.items() if re.fullmatch(pattern, typed)]
    spellings = {typed, *map(normalise, synonyms)} - {""}
    same = [name for name in names if normalise(name) in spellings]
    if same:
        return same[0]
    if re.fullmatch(_LOOKALIKES, typed):
        return None
    by_ending = {name.partition(".")[2]: name for name in names if "." in name}
    return closest_name(word, names) or by_ending.get(closest_name(word, by_ending) or "")


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that names what was meant, after a space, or else nothing."""
    name = _intended_name(word, list(known))
    return f" Did you mean {name}?" if name else ""


def why_unknown_value(key: str, value: object, known: Iterable[str]) -> str:
    if key == "channel" and re.fullmatch(_RICIAN, normalise(value)):
        return _LINE_OF_SIGHT
    hint = suggestion(value, known)
    return NOT_SIMULATED if key in _PARTS and not hint and normalise(value) else f"unknown.{hint}"


def why_unknown_key(key: str, known: Iterable[str]) -> str:
    if re.fullmatch(_RICIAN, normalise(key)):
        return _LINE_OF_SIGHT
    if re.fullmatch(_LACKING_KEYS, normalise(key)):
        return f"{NOT_SIMULATED} Leave it out."
    return f"unknown key.{suggestion(key, known) or ' What has no key is not simulated.'}"
