"""Questions for the operator, who answers through the database from a terminal or a browser."""

from collections.abc import Callable, Sequence

from harness.plan.model import Device
from harness.run.environment import Environment
from harness.run.notify import Notifier
from harness.store.journal import Journal
from instruments.errors import InstrumentError
from instruments.roles import Wait

CONFIRMATIONS = ("yes", "y", "ok", "done", "")
_SHUTDOWN_ANSWER_REAL_S = 1800.0


def word_of(answer: str) -> str:
    return answer.strip("\"'`. ").casefold()


class Operator:
    def __init__(
        self,
        environment: Environment,
        journal: Journal,
        notifier: Notifier,
        wait: Wait,
        is_stopping: Callable[[], bool],
    ) -> None:
        """`wait` keeps the bench watched. While it `is_stopping`, no answer is awaited for ever."""
        self._environment = environment
        self._journal = journal
        self._notifier = notifier
        self._wait = wait
        self._is_stopping = is_stopping

    def ask(
        self,
        question: str,
        takes_out: Sequence[Device] = (),
        until: Callable[[], bool] = lambda: False,
        stand_in_says: Callable[[], str] | None = None,
    ) -> str:
        """Return the answer. Once `until` holds, the question is withdrawn and that is empty."""
        self._journal.event("info", "operator needed", question)
        if stand_in := self._environment.stand_in_answer(takes_out):
            answer, delay_s = stand_in
            self._wait(delay_s)
            answer = stand_in_says() if stand_in_says else answer
        else:
            self._notifier.send("operator needed", question)
            answer = self._await_answer(question, until)
        self._journal.event("info", "operator answered", answer or "(confirmed)")
        return answer

    def ask_for(self, words: Sequence[str], question: str, takes_out: Sequence[Device] = ()) -> str:
        """Ask until the answer is one of these words. A dry run's operator gives the first."""
        while True:
            word = word_of(self.ask(question, takes_out, stand_in_says=lambda: words[0]))
            if word in words:
                return word

    def _await_answer(self, question: str, until: Callable[[], bool]) -> str:
        journal, clock = self._journal, self._environment.clock
        give_up_s = clock.now_s() + _SHUTDOWN_ANSWER_REAL_S * self._environment.real_second_s
        (prompt_id,) = journal.db.execute("SELECT coalesce(max(id), 0) + 1 FROM prompts").fetchone()
        row = {"id": prompt_id, "question": question, "asked_utc_s": clock.utc_s()}
        journal.insert("prompts", row)
        journal.commit()
        try:
            while True:
                self._wait(self._environment.longest_sleep_s)
                found = journal.db.execute(
                    "SELECT answer FROM prompts WHERE id = ? AND answer NOT NULL", (prompt_id,)
                ).fetchone()
                if found:
                    return str(found[0])
                if until():
                    return ""
                if self._is_stopping() and clock.now_s() > give_up_s:
                    raise InstrumentError("nobody answered")
        finally:
            journal.execute("UPDATE prompts SET open = 0")
            journal.commit()
