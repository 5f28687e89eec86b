"""What a person sees in the terminal while a campaign runs. All of it goes to standard error."""

import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.text import Text

from harness.campaign.events import EventKind
from harness.errors import InputError
from harness.plain import local_time
from harness.service.lifecycle import answer
from harness.service.typed_commands import command
from harness.store import reading
from harness.store.requests import Prompt
from harness.store.status import Status, read_status

_STYLES = {"warning": "yellow", "deviation": "yellow", "alarm": "bold white on red"}
_MILESTONES = (EventKind.STRESS_DONE, EventKind.STOP_RULE, EventKind.OFF_CONFIRMED)
_PLAIN_LINE_GAP_S = 600.0


class ProgressDisplay:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._console = Console(stderr=True, highlight=False)
        self._progress = Progress(
            BarColumn(bar_width=20),
            TextColumn("{task.description}", markup=False),
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            disable=not self._console.is_terminal,
        )
        self._task = self._progress.add_task("Starting")
        self._prompt: Prompt | None = None
        self._listening = False
        self._line_shown_s = float("-inf")
        with reading(path) as store:
            self._event_id = store.events.latest_id()

    def __enter__(self) -> Self:
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            if not self._progress.disable:
                self._progress.stop()

    def say(self, message: str, style: str = "") -> None:
        self._console.print(Text(message, style), soft_wrap=True)

    def show(self) -> None:
        with reading(self._path) as store:
            for event in store.events.after(self._event_id):
                self._event_id = event.event_id
                if event.severity != "info" or event.kind in _MILESTONES:
                    line = f"{event.elapsed_hours:8.1f} h  {event.message}"
                    self.say(line, _STYLES.get(event.severity, ""))
        status = read_status(self._path, known_live=True)
        self._show_prompt(status)
        # A dry run is over in moments, whenever its simulated bench would be.
        end_utc = None if status.dry_run else status.end_utc
        end = f", ends {local_time(end_utc)}" if end_utc else ""
        line = f"{status.stress_hours:.1f} of {status.planned_hours:g} h{end}. {status.activity}"
        if self._progress.disable:
            if status.end_utc and time.monotonic() - self._line_shown_s > _PLAIN_LINE_GAP_S:
                self._line_shown_s = time.monotonic()
                self.say(line)
        elif self._prompt is None:
            total_hours = status.elapsed_hours + status.remaining_hours
            self._progress.update(
                self._task, description=line, total=total_hours, completed=status.elapsed_hours
            )
            self._progress.refresh()

    def _show_prompt(self, status: Status) -> None:
        prompt = status.prompts[0] if status.prompts else None
        if prompt == self._prompt:
            return
        self._prompt = prompt
        if prompt is None:
            return
        self.say(f"\n{prompt.question}", "bold")
        here = "Type the answer and press Enter, or run" if _owns_terminal() else "Run"
        self.say(f"{here}: {command('answer', self._path)}")
        if _owns_terminal() and not self._listening:
            self._listening = True
            threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        with suppress(OSError):
            while typed := os.read(sys.stdin.fileno(), 1024):
                if prompt := self._prompt:
                    # A Windows console gives its own code page.
                    text = typed.decode(os.device_encoding(0) or "utf-8", "replace")
                    with suppress(InputError):
                        answer(self._path, prompt.id, text.strip() or "yes")
                    break
        self._listening = False


def _owns_terminal() -> bool:
    """A background job that reads the terminal is suspended, which must not befall a supervisor."""
    if sys.stdin is None or not sys.stdin.isatty():
        return False
    return sys.platform == "win32" or os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
