"""The job that scores a `Link`."""

import warnings

import numpy as np

from otfsjax._base.checks import refusal
from otfsjax._base.grid import PAPER_GRID, Grid
from otfsjax._base.settings import list_settings, without
from otfsjax._base.types import Options
from otfsjax._engine.pure import is_traced
from otfsjax._link.parts import Parts
from otfsjax._scenario.fading import Fading
from otfsjax._scenario.given_draws import GivenDraws
from otfsjax._schemes.basis import Basis
from otfsjax._tasks.errors.job import ErrorsJob
from otfsjax.phy._building import LinkKeywords, options_in_use
from otfsjax.phy._link import Link

OF_THE_RUN = {"paths", "precision", "progress"}  # a link has these too, but a run may give others
ENERGY_WITHIN = 0.01  # of the pilots' share


def _concrete_parts(link: Link) -> Parts:
    """The link's parts, with their arrays in float64."""
    parts = link._parts()
    pilots, patterns = (
        None if a is None else np.asarray(a, complex) for a in (parts.pilots, parts.patterns)
    )
    if patterns is not None:
        sizes = link._recipe.sizes  # the receivers take their noise as white, so Basis must agree
        Basis([grids[..., : size.symbols] for grids, size in zip(patterns, sizes, strict=True)])
    points = parts.constellation
    points = points and type(points)(np.asarray(points.points, complex))
    window = None if parts.window is None else np.asarray(parts.window, float)
    return parts._replace(constellation=points, pilots=pilots, patterns=patterns, window=window)


def _warn_of_pilot_energy(job: ErrorsJob) -> None:
    frames = job.widest_frame, job.parts.put_pilots(job.widest_frame)
    allowed, sent = ((abs(np.asarray(frame.pilots)) ** 2).sum(1) for frame in frames)
    user = np.abs(sent - allowed).argmax()
    if not np.allclose(sent, allowed, rtol=ENERGY_WITHIN):
        warnings.warn(
            f"pilots: those of user {user} have the energy {sent[user]:.4g}, where pilot_energy "
            f"allows {allowed[user]:.4g}. They are sent as they are, so snr_db is not that user's "
            "SNR, though eb_n0_db counts them. Scale them.",
            stacklevel=4,
        )


def job_of_link(link: Link, grid: Grid, options: Options) -> ErrorsJob:
    if grid is not PAPER_GRID and grid != link.grid:
        raise refusal("grid", grid, "the Link has its own. Leave it out.")
    given = ErrorsJob.check_options(options)
    for name in sorted(given.keys() & list_settings(LinkKeywords).keys() - OF_THE_RUN):
        reason = "it describes the frame, so give it to phy.Link, or to link.replace."
        raise refusal(name, given[name], reason)
    if is_traced(link):
        reason = "it holds traced arrays. Call error_rates outside of jit, vmap and grad."
        raise refusal("link", link, reason)
    own = options_in_use(link.scheme, link._options())
    if "paths" in given:  # they take the place of the link's channel, as its prior too
        given["paths"], own = GivenDraws.of(given["paths"]), without(own, *list_settings(Fading))
        if given["paths"].antennas != link._recipe.antennas:
            shape = f"(draws, Q, P, {link._recipe.antennas})"
            raise refusal("paths", "(given)", f"give gains of {shape}, for the link's antennas.")
    job = ErrorsJob.of(link.scheme, link.grid, _concrete_parts(link), **own | given)
    if job.parts.pilots is not None:
        _warn_of_pilot_energy(job)
    return job
