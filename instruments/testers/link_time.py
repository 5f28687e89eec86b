"""How long the FPGA tester's serial link takes, for a campaign's calendar."""

import math
from dataclasses import dataclass

from instruments.testers import read_window, registers, uartbone
from instruments.testers.design import Design

# An FTDI adapter holds back the end of each reply this long, unless its timer has been set.
USUAL_LATENCY_S = 0.016
_BITS_PER_BYTE = 10
_HEADER = uartbone.HEADER.size
_POLL_BYTES = 2 * _HEADER + uartbone.WORD_BYTES + registers.STATUS_BYTES


@dataclass(frozen=True)
class LinkTime:
    design: Design
    baud: int = uartbone.MIN_BAUD
    latency_s: float = USUAL_LATENCY_S

    def exchange_s(self, byte_count: int, replies: int = 1) -> float:
        """Requests and their replies, of this many bytes together."""
        return byte_count * _BITS_PER_BYTE / self.baud + replies * self.latency_s

    def job_s(self, located_words: int = 0, *, brief: bool = False) -> float:
        """Sending one job, seeing it end, and fetching this many failing words.

        A brief job has ended by the time that its first status is read.
        """
        job_bytes = len(registers.job_registers(self.design.protocol)) * uartbone.WORD_BYTES
        record_bytes = located_words * registers.record_bytes(self.design.geometry)
        words = record_bytes // uartbone.WORD_BYTES
        bursts = math.ceil(words / uartbone.MAX_BURST_WORDS)
        # Each filling of the queue takes a status of its own.
        polls = 2 - brief + words // registers.FAIL_QUEUE_WORDS
        sent = job_bytes + polls * _POLL_BYTES + bursts * _HEADER + record_bytes
        return self.exchange_s(sent, polls + bursts)

    def together_s(self, site_count: int, located_words_each: int) -> float:
        """What the link adds to `run_together`, which is one job whatever it writes or reads."""
        has_closing_record = site_count > 1 and located_words_each > 0
        return self.job_s(site_count * (located_words_each + has_closing_record))

    def read_window_s(self, sites: int) -> float:
        design = self.design
        if design.protocol == 1:
            return 0.0
        settings = len(read_window.settings(design))
        if design.ddr3:
            # Most trials fail, and their words are fetched.
            return settings * sites * self.job_s(2 * read_window.TRIAL_WORDS, brief=True)
        # One site is swept, with a start-up for each setting. The others are tried three times.
        return (2 * settings + 3 * sites) * self.job_s(brief=True)
