"""The drivers. What they send is the station file's own text, with site numbers filled in."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

from instruments.errors import InstrumentError, LinkError
from instruments.links.base import ByteLink, LinkStyle
from instruments.links.processes import EXIT_LINE
from instruments.roles import (
    Ability,
    BoardDown,
    DriverContext,
    Identity,
    LinearResult,
    StressStatus,
    TesterAbilities,
    Wait,
)
from instruments.scpi import SIMULATED_SERIAL_PREFIX
from instruments.testers.console import Console, no_wait, quoted
from instruments.testers.linear import MAX_ADDRESS, LinearTester, bus_words
from instruments.testers.logs import FailingRead
from instruments.testers.matching import require
from instruments.testers.own.settings import (
    LINE_ENDINGS,
    CommandSettings,
    LineProtocolSettings,
    OwnSettings,
    OwnTest,
    template,
)
from patterns.march import Pattern, RunSettings
from patterns.programs import OWN_PREFIX, OWN_STRESS

_REPLY_S = 4.0
_PARKING_S = 0.3
_MOST_LINES = 1_000_000


def abilities_of(settings: OwnSettings) -> TesterAbilities:
    tests = settings.tests.values()
    counts = all("failing_bits" in template(test.failed).names for test in tests)
    has = {
        Ability.STRESS_LOOP: settings.stress is not None,
        Ability.LOOP_FAILURES: bool(
            settings.stress and "failed_sites" in template(settings.stress.running).names
        ),
        Ability.LOCATE: any(test.failing_word for test in tests),
        Ability.COUNT: bool(tests) and counts,
    }
    return TesterAbilities(
        can=frozenset(ability for ability in has if has[ability]),
        sites=settings.sites,
        programs=frozenset(OWN_PREFIX + name for name in settings.tests),
        stress_programs=frozenset([OWN_STRESS] if settings.stress else []),
        bus_bits=settings.bus_bits,
        address_map=settings.address_map,
    )


class _Silence(LinkError):
    pass


class _Reply(NamedTuple):
    text: str
    """The template that it fits."""
    gaps: dict[str, str]
    other_lines: list[str]


@dataclass
class _Loop:
    sites: list[int]
    started_s: float
    proven_s: float
    answered_s: float
    doubted_s: float | None = None
    """When, by the link's time, it was first asked for a sign of life that has not come."""
    loops: str | None = None
    first_failure_s: dict[int, float] = field(default_factory=dict)


class LineProtocolTester(LinearTester):
    link_style = LinkStyle("console", "serial", baud=115200)
    settings_model: ClassVar[type[OwnSettings]] = LineProtocolSettings
    link: ByteLink
    settings: OwnSettings

    def __init__(self, link: ByteLink, settings: OwnSettings, context: DriverContext) -> None:
        super().__init__(link, settings, context)
        self.on_board = settings.on_board
        self._console = Console(link, context.name, {})
        self._booted = self._idle = False
        self._loop: _Loop | None = None

    def connect(self) -> Identity:
        self.link.open()
        self._console.tail, self._idle = "", False
        serial = ""
        if identify := self.settings.identify:
            serial = self._exchange(identify.send, [identify.reply]).gaps.get("serial", "")
        simulated = serial.startswith(SIMULATED_SERIAL_PREFIX)
        return Identity("the lab's own", "tester", serial, simulated=simulated)

    def abilities(self) -> TesterAbilities:
        return abilities_of(self.settings)

    def start_up(self, wait: Wait) -> None:
        self._require_initialised()
        self._loop, console, settings = None, self._console, self.settings
        limit_s = settings.hang_timeout_s if self._booted else settings.boot_timeout_s
        deadline_s = self.link.now_s() + limit_s
        while not self._idle:
            try:
                self._make_idle(wait, _REPLY_S)
            except InstrumentError as error:
                is_lost = isinstance(error, LinkError) and not isinstance(error, _Silence)
                if is_lost or isinstance(error, BoardDown) or not self.on_board:
                    raise
                if self.link.now_s() >= deadline_s:
                    what = f"gave no answer in {limit_s:g} s: {console.last_words()}"
                    raise console.down("hang" if self._booted else "failed boot", what) from None
                wait(1.0)
        self._booted = True

    def stop(self) -> None:
        self._stop(self._booted, _REPLY_S)

    def run_linear(
        self, site: int, pattern: Pattern, settings: RunSettings, wait: Wait
    ) -> LinearResult:
        require(self, [site], pattern)
        self.start_up(wait)
        test = self.settings.tests[pattern.name.removeprefix(OWN_PREFIX)]
        request = template(test.send).fill(site=site)
        self._idle = False
        try:
            reply = self._exchange(request, [test.passed, test.failed], wait, test.timeout_s)
        except _Silence as silence:
            if not self.on_board:
                raise
            # A verdict that noise has spoiled looks like a hang, until the board answers.
            self.start_up(wait)
            raise silence from None
        if int(reply.gaps.get("site", site)) != site:
            raise LinkError(f"{self.context.name} answered for another site than {site}")
        result = self._result(test, reply, settings.max_located_words)
        self._idle = True
        return result

    def start_stress(self, sites: Collection[int], pattern: Pattern, settings: RunSettings) -> None:
        require(self, list(sites), pattern, looped=True)
        self._require_initialised()
        stress = self.settings.stress
        assert stress
        self._idle = False
        request = template(stress.start).fill(sites=",".join(map(str, sorted(sites))))
        self._exchange(request, [stress.started])
        now_s = self.context.clock.now_s()
        self._loop = _Loop(list(sites), now_s, now_s, now_s)

    def stress_status(self) -> StressStatus:
        loop, stress = self._loop, self.settings.stress
        if loop is None or stress is None:
            return StressStatus(False, 0.0, {})
        asked_s = self.context.clock.now_s()
        if loop.doubted_s is None:
            loop.doubted_s = self.link.now_s()
        try:
            reply = self._exchange(stress.status, [stress.running, stress.stopped])
            if reply.text == stress.stopped:
                return StressStatus(False, asked_s - loop.started_s, dict(loop.first_failure_s))
            self._follow(loop, reply.gaps, asked_s)
        except _Silence:
            if not self.on_board:
                raise
        idle_s = 0.0 if loop.doubted_s is None else self.link.now_s() - loop.doubted_s
        if idle_s > self.settings.hang_timeout_s:
            self._loop = None
            if not self.on_board:
                return StressStatus(False, asked_s - loop.started_s, dict(loop.first_failure_s))
            raise self._console.down("hang", f"hung for {idle_s:.0f} s")
        now_s = self.context.clock.now_s()
        failures = dict(loop.first_failure_s)
        return StressStatus(True, now_s - loop.started_s, failures, now_s - loop.proven_s)

    def _prepare_for_power_off(self) -> None:
        booted, self._booted = self._booted, False
        self._stop(booted, _PARKING_S if self.on_board else _REPLY_S)
        self._idle = self._idle and not self.on_board

    def _follow(self, loop: _Loop, gaps: dict[str, str], asked_s: float) -> None:
        stress = self.settings.stress
        assert stress
        if fresh := _sites_in(gaps) - loop.first_failure_s.keys():
            # A failure is for good, so it is asked for again in case it was noise.
            fresh &= _sites_in(self._exchange(stress.status, [stress.running]).gaps)
            for site in fresh.intersection(loop.sites):
                loop.first_failure_s[site] = asked_s - loop.started_s
        loops = gaps.get("loops")
        if loops is None or loops != loop.loops:
            # A count rose at some time after the answer before, and proves no more than that.
            loop.proven_s = asked_s if loops is None else loop.answered_s
            loop.loops, loop.doubted_s = loops, None
        loop.answered_s = asked_s

    def _result(self, test: OwnTest, reply: _Reply, most_words: int) -> LinearResult:
        name, bus_bits, reads = self.context.name, self.settings.bus_bits or 64, []
        for line in reply.other_lines if test.failing_word else ():
            if gaps := template(test.failing_word or "").match(line):
                read = FailingRead(*(int(gaps[key], 16) for key in FailingRead._fields))
                mapped = self.settings.address_map
                if read.address not in (mapped.addresses if mapped else range(MAX_ADDRESS)):
                    raise LinkError(f"{name} gave an address outside the memory: {quoted(line)}")
                reads.append(read)
        words = bus_words(reads, bus_bits)
        if reply.text == test.passed:
            if reads:
                raise LinkError(f"{name} listed failing words, and then said that it passed")
            return LinearResult(True, 0)
        bits = int(reply.gaps["failing_bits"]) if "failing_bits" in reply.gaps else None
        listed = sum((read.expected ^ read.read).bit_count() for read in reads)
        if bits is not None and bits < listed:
            raise LinkError(f"{name} counted {bits} failing bits, and listed {listed}")
        note = "" if bits else "the tester reported a failure, and counted no bits"
        return LinearResult(False, bits or None, words[:most_words], note)

    def _stop(self, booted: bool, limit_s: float) -> None:
        self._loop = None
        if self._idle or (self.on_board and not booted):
            return
        try:
            self._make_idle(no_wait, limit_s)
        except _Silence:
            # Whether it has hung is for the longer patience of `start_up` to say.
            if not self.on_board:
                raise

    def _make_idle(self, wait: Wait, limit_s: float) -> None:
        if stop := self.settings.stop:
            self._exchange(stop.send, [stop.reply], wait, limit_s)
        else:
            self.link.open()
        self._idle = True

    def _exchange(
        self, request: str, replies: list[str], wait: Wait = no_wait, limit_s: float = _REPLY_S
    ) -> _Reply:
        console, settings = self._console, self.settings
        self._look_for_signs(console.listen())
        console.tail = ""
        is_program = isinstance(settings, CommandSettings)
        ending = "lf" if isinstance(settings, CommandSettings) else settings.line_ending
        console.send(request + LINE_ENDINGS[ending])
        heard: list[str] = []
        for lines in console.listening(wait, limit_s):
            self._look_for_signs(lines)
            # A tester may echo the request, which is no reply even if it fits one.
            if not heard and lines and not is_program and lines[0].strip() == request.strip():
                lines[0] = ""
            heard += lines[: _MOST_LINES - len(heard)]
            if is_program:
                if lines and lines[-1].startswith(EXIT_LINE):
                    return self._program_reply(heard, replies, lines[-1])
            elif reply := _find(lines, heard, replies):
                return reply
        raise _Silence(f"{console.name} did not answer {request!r}: {console.last_words()}")

    def _program_reply(self, lines: list[str], replies: list[str], exit_line: str) -> _Reply:
        reply = _find(lines, lines, replies)
        # Only a failure or a stopped loop may come with an error status.
        if reply is None or (reply.text == replies[0] and exit_line != f"{EXIT_LINE}0"):
            raise InstrumentError(
                f"{self.context.name} gave no usable answer: {self._console.last_words()}"
            )
        return reply

    def _look_for_signs(self, lines: list[str]) -> None:
        crashed, rebooted = self.settings.crashed, self.settings.rebooted
        for line in lines if self._booted else ():
            if crashed and template(crashed).match(line) is not None:
                raise self._console.down("crash", f"crashed: {quoted(line)}")
            if rebooted and template(rebooted).match(line) is not None:
                raise self._console.down("reboot", f"rebooted: {quoted(line)}")


class CommandTester(LineProtocolTester):
    """Each request is one run of a program on this host, whose output is the reply."""

    link_style = LinkStyle("program", "serial")
    settings_model = CommandSettings


def _find(lines: list[str], heard: list[str], replies: list[str]) -> _Reply | None:
    """The later template wins, so that a failure is not hidden by a pass beside it."""
    for text in reversed(replies):
        for line in lines:
            if (gaps := template(text).match(line)) is not None:
                return _Reply(text, gaps, heard)
    return None


def _sites_in(gaps: dict[str, str]) -> set[int]:
    listed = gaps.get("failed_sites", "none").lower()
    return set() if listed == "none" else {int(site) for site in listed.split(",")} - {0}
