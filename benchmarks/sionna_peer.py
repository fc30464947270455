"""Coded links in Sionna 2.2, for coded.py and standard.py. It runs in Sionna's own environment.

Each line of the input is a job, as JSON, and each line of the output its seconds and errors.
"""

import json
import math
import sys
import time

import torch
from sionna.phy import config
from sionna.phy.channel import OFDMChannel, cir_to_ofdm_channel
from sionna.phy.channel.tr38901 import TDL
from sionna.phy.mapping import BinarySource, Demapper, Mapper
from sionna.phy.nr import PUSCHConfig, PUSCHReceiver, PUSCHTransmitter, TBDecoder, TBEncoder
from sionna.phy.utils import complex_normal

DELTA_F = 15e3
CARRIER_HZ, LIGHT = 3.5e9, 299792458


class Link:
    def __init__(self, job: dict) -> None:
        self.job, bits = job, job["bits"]
        self.encoder = TBEncoder(
            job["size"], job["M"] * job["N"] * bits, job["code_rate"], bits, use_scrambler=False
        )
        assert self.encoder.tb_size == job["size"]
        self.decoder = TBDecoder(self.encoder, num_bp_iter=20)
        self.source = BinarySource()
        self.mapper, self.demapper = Mapper("qam", bits), Demapper("app", "qam", bits)

    def taps(self, frames: slice) -> torch.Tensor:
        """Of every cell, slot by slot. The paths are otfsjax's, so that the BLERs are paired."""
        job, count = self.job, frames.stop - frames.start
        if "delays" not in job:
            return torch.ones(count, job["M"] * job["N"], dtype=torch.complex64)
        delays, doppler = torch.tensor(job["delays"]), torch.tensor(job["doppler"][frames])
        gain = torch.view_as_complex(torch.tensor(job["gain"][frames]))
        cycles = doppler[..., None] * (torch.arange(job["N"]) / DELTA_F - delays[:, None])
        gain = gain[..., None] * torch.exp(2j * math.pi * cycles)
        response = cir_to_ofdm_channel(
            torch.arange(job["M"]) * DELTA_F,
            gain.reshape(count, 1, 1, 1, 1, len(delays), -1),
            delays.expand(count, 1, 1, -1),
        )
        return response.reshape(count, -1)

    def block_errors(self, frames: slice) -> torch.Tensor:
        """All SNRs share the bits, the channel and the noise, which spares Sionna that work."""
        message = self.source([frames.stop - frames.start, self.encoder.k])
        symbols, taps = self.mapper(self.encoder(message)), self.taps(frames)
        noise = complex_normal(symbols.shape) / taps
        errors = []
        for snr_db in self.job["snr_db"]:
            variance = 10 ** (-snr_db / 10)
            llrs = self.demapper(symbols + variance**0.5 * noise, variance / taps.abs() ** 2)
            decoded, _ = self.decoder(llrs)
            errors.append((decoded != message).any(-1).sum())
        return torch.stack(errors)


class Pusch:
    """The standard's job, on Sionna's own transmitter, channel and default receiver."""

    def __init__(self, job: dict) -> None:
        pusch = PUSCHConfig()
        pusch.carrier.subcarrier_spacing, pusch.carrier.n_size_grid = 30, 24
        pusch.dmrs.additional_position, pusch.dmrs.num_cdm_groups_without_data = 1, 2
        pusch.tb.mcs_index = 16
        self.transmitter = PUSCHTransmitter(pusch)
        speed = 100 * LIGHT / CARRIER_HZ
        model = TDL("C300", carrier_frequency=CARRIER_HZ, min_speed=speed, num_rx_ant=2)
        self.channel = OFDMChannel(model, self.transmitter.resource_grid)
        self.receiver, self.variance = PUSCHReceiver(self.transmitter), 10 ** (-job["snr_db"] / 10)

    def block_errors(self, frames: slice) -> torch.Tensor:
        grid, message = self.transmitter(frames.stop - frames.start)
        decoded = self.receiver(self.channel(grid, self.variance), self.variance)
        return (decoded != message).any(-1).sum()


if __name__ == "__main__":
    config.seed = 0
    torch.manual_seed(0)
    for line in sys.stdin:
        job = json.loads(line)
        with torch.inference_mode():
            link = (Pusch if job.get("pusch") else Link)(job)
            start = time.perf_counter()
            firsts = range(0, job["frames"], job["batch"])
            errors = sum(link.block_errors(slice(first, first + job["batch"])) for first in firsts)
        seconds = time.perf_counter() - start
        print(json.dumps({"seconds": seconds, "block_errors": errors.tolist()}), flush=True)
