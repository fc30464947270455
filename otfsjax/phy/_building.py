"""From the keywords of `Link` and the parts that replace its own, to its blocks."""

import json
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Complex, Float

from otfsjax._base.checks import SettingError, refusal
from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import (
    Setting,
    list_settings,
    pick_group,
    select_options,
    stored_settings,
    without,
)
from otfsjax._base.types import Options, Output
from otfsjax._coding.mcs import Mcs
from otfsjax._engine.floors import check_floor
from otfsjax._engine.kernels import numerics
from otfsjax._engine.machine import Machine
from otfsjax._engine.pure import is_traced
from otfsjax._link.assembly import build_air, build_bicm, build_transceiver
from otfsjax._link.coding import Coding, blocks_of, message_sizes
from otfsjax._link.detection import Detection
from otfsjax._link.floor import errors_floor
from otfsjax._link.functions import UserFunctions, constellation_of
from otfsjax._link.parts import NO_PARTS, Parts
from otfsjax._link.pilot_guard import guard_warning
from otfsjax._link.plans import Receiver, plan_for
from otfsjax._link.round_plan import key_of_rounds, set_up_rounds
from otfsjax._link.rounds import Rounds
from otfsjax._link.spec import LinkSpec
from otfsjax._peaks.amplifier.distortion import data_cells
from otfsjax._peaks.amplifier.settings import Amplification
from otfsjax._receiver.estimators.user import UserEstimator
from otfsjax._scenario.budget import LinkBudget, Numbers
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.given_draws import GivenDraws
from otfsjax._scenario.size import Size
from otfsjax._schemes.base import Scheme
from otfsjax._transmitter.pilots import Pilots, unused_pilot_settings
from otfsjax._uplink.air import AirInterface
from otfsjax._uplink.shaping import Shaping
from otfsjax._uplink.tf_waveform import TFWaveform
from otfsjax._uplink.uplink import Uplink
from otfsjax.phy._recipe import Recipe
from otfsjax.phy._running import run_step, working_precision
from otfsjax.phy._steps import Blocks

# ``solver=fast`` measures its interference at these SNRs, since a traced one can be any.
TABLE_DB = np.arange(-20, 61, 10)
REFITTED = ("pilots", "patterns", "window")  # the parts that a channel estimator depends on

_BUDGET, _DETECTION, _MACHINE = map(list_settings, (LinkBudget, Detection, Machine))


@dataclass(frozen=True, kw_only=True)
class _OfOneFrame(GivenDraws, Fading, Amplification, Pilots, Coding):
    modulation: Setting[str, str] = _DETECTION["modulation"]
    detector: Setting[str | Callable[..., Any], Any] = _DETECTION["detector"]
    solver: Setting[str, str] = _DETECTION["solver"]
    turbo_rounds: Setting[int, int] = _DETECTION["turbo_rounds"]
    power_db: Setting[Numbers, tuple[float, ...]] = _BUDGET["power_db"]
    pulse: Setting[str, str] = _BUDGET["pulse"]
    power_limit: Setting[str, str] = _BUDGET["power_limit"]
    precision: Setting[str, str | None] = Setting(
        None, _MACHINE["precision"].check, "float32 or float64", unset="JAX's default"
    )
    progress: Setting[bool, bool | None] = _MACHINE["progress"]


@dataclass(frozen=True)
class LinkKeywords(_OfOneFrame):
    scheme: Scheme
    grid: Grid = PAPER_GRID


class Built(NamedTuple):
    recipe: Recipe
    blocks: Blocks


def check_options(options: Options) -> Options:
    """Check and copy the keywords, so that no later change to a list or a file reaches the link."""
    given, settings = select_options("phy.Link", _OfOneFrame, options), list_settings(_OfOneFrame)
    checked = {
        name: settings[name].checked(value) for name, value in without(given, "paths").items()
    }
    if "paths" in given:
        return checked | {"paths": GivenDraws.of(given["paths"])}
    profile = pick_group(Fading, checked).profile
    return without(checked, "delay_spread") | {"channel": profile} if profile.file else checked


def options_in_use(scheme: Scheme, options: Options) -> Options:
    """Leave out the pilots' settings, which a link keeps while its ``csi`` is "perfect"."""
    pilots = pick_group(Pilots, options)
    is_known = pilots.csi == "perfect"
    return without(options, *unused_pilot_settings(pilots, scheme)) if is_known else options


def check_link(scheme: Scheme, grid: Grid, options: Options, parts: Parts = NO_PARTS) -> LinkSpec:
    """Refuse what cannot be one frame, and warn of a guard that is too short."""
    given = without(options, "precision") | {"snr_db": 0}  # the set-up is in float64
    size = Size.of(scheme, grid, given)
    reason = "a Link is one frame, so it needs a number. Give one."
    if size.uplink.scheme != scheme:
        raise refusal("scheme.G", "best", reason)
    if given.get("mcs") == "best":
        raise refusal("mcs", "best", reason)
    floor = errors_floor(size, pick_group(Detection, given), pick_group(Pilots, given))
    check_floor(floor, size.machine)
    spec = LinkSpec.from_options(scheme, grid, given, parts)
    if warning := guard_warning(spec.scenario, scheme, spec.pilots):
        warnings.warn(warning, stacklevel=3)
    return spec


def _run_untraced(function: Callable[..., Output], *arguments: object) -> Output:
    """Run it for real while a user traces. A trace belongs to its thread, so take another."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def scheme_patterns(uplink: Uplink) -> Complex[np.ndarray, "users N M symbols"]:
    def compute() -> np.ndarray:
        with numerics():
            return np.array(run_step(TFWaveform.patterns, (), "float64", TFWaveform.of(uplink)))

    return _run_untraced(compute)


def scheme_window(uplink: Uplink) -> Float[np.ndarray, " width"]:
    shaping = Shaping.of(uplink)
    return np.asarray(shaping.window) if shaping else np.ones(uplink.grid.M // uplink.scheme.Q)


def _untraceable(name: str) -> SettingError:
    reason = (
        'power_limit="amplifier" must measure its back-off, so it cannot be traced. Learn on a '
        "link without that limit, with the amplifier as its impairment."
    )
    return refusal(name, "(traced)", reason)


def _back_off(spec: LinkSpec, bits: int) -> LinkSpec:
    for name in ("constellation", "window"):
        if spec.scenario.budget.backs_off and is_traced(getattr(spec.parts, name)):
            raise _untraceable(name)
    try:
        return _run_untraced(LinkSpec.back_off, spec, bits)
    except jax.errors.UnexpectedTracerError:  # only then does a function show what it holds
        raise _untraceable("amplifier") from None


def _set_up(spec: LinkSpec) -> tuple[Receiver, Rounds | None]:
    """Set up for the scheme's own pilots, patterns and window, since the user's may be traced."""
    patterns = None if spec.parts.patterns is None else scheme_patterns(spec.sent_uplink)
    window = None if spec.parts.window is None else scheme_window(spec.sent_uplink)
    plain = replace(spec, parts=Parts(patterns=patterns, window=window))
    with jax.ensure_compile_time_eval():
        plan, air = plan_for(plain, differentiable=True), build_air(plain)
        receiver = plan.set_up(air, 10 ** (TABLE_DB / 10), may_refit=True)
        return receiver, set_up_rounds(plan, air, receiver)


def _refit(receiver: Receiver, air: AirInterface) -> Receiver:
    solver, estimator = receiver
    return Receiver(solver.refit(air), estimator and estimator.refit(air))


def build(spec: LinkSpec, options: Options, before: Built | None, refits: bool) -> Built:
    """The set-up of the link ``before`` is kept if it can be. ``refits`` adapts it to new parts."""
    mcs, (bits,) = next(iter(spec.choices), None), spec.modulations
    spec = _back_off(spec, bits)
    air = build_air(spec, constellation_of(spec, bits))
    key = plan_for(spec, differentiable=True).key + key_of_rounds(spec)
    if spec.operating:  # other parts have another back-off
        key += f", {spec.scenario.budget.power_db}"
    if before and before.recipe.plan_key == key:
        _, _, estimator, solver, *_ = before.blocks.transceiver
        receiver = Receiver(solver, None if isinstance(estimator, UserEstimator) else estimator)
        rounds = before.blocks.rounds
    else:
        receiver, rounds = _set_up(spec)
        refits = any(getattr(spec.parts, name) is not None for name in REFITTED)
    if refits and spec.pilots.csi != "perfect":
        receiver = run_step(_refit, (), working_precision(options.get("precision")), receiver, air)

    functions = UserFunctions.of(spec, opaque=False)
    bicm = build_bicm(spec, bits, mcs, functions)
    blocks = Blocks(bicm, build_transceiver(spec, air, receiver, functions), rounds)
    return Built(_write_recipe(spec, options, key, bits, mcs), blocks)


def _write_recipe(
    spec: LinkSpec, options: Options, plan_key: str, bits: int, mcs: Mcs | None
) -> Recipe:
    sizes = spec.widest_frame.sizes()
    messages = message_sizes(spec.widest_frame, mcs) if mcs else [bits * own.data for own in sizes]
    plain = {name: value for name, value in options.items() if not callable(value)}
    dormant = stored_settings(pick_group(Pilots, plain))  # under csi="perfect", for a later replace
    facts = [
        spec.link_settings("link"),
        dormant,
        bits,
        plan_key,
        sorted(plain),
        plain.get("precision"),
    ]
    identity = json.dumps(facts, sort_keys=True, default=lambda function: "a function")
    return Recipe(
        identity,
        frozenset(name for name, part in spec.parts._asdict().items() if part is not None),
        options=plain,
        scenario=spec.scenario,
        sent_uplink=spec.sent_uplink,
        blocks=blocks_of(spec.widest_frame, mcs) if mcs else (),
        plan_key=plan_key,
        estimates_matrix=(spec.pilots.csi, spec.detection.solver) == ("pilot", "exact"),
        sizes=sizes,
        message_bits=tuple(map(int, messages)),
        backoff_db=spec.backoff_db or (0.0,) * len(sizes),
        data_cells=data_cells(spec.sent_uplink, spec.widest_frame),
    )
