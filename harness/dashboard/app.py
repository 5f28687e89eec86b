"""The routes. The page is static files with no data in them, and all data is JSON under /api."""

import re
from pathlib import Path
from typing import Any

from flask import Flask, Response, abort, jsonify, request, send_from_directory
from pydantic import ConfigDict, Field
from werkzeug.exceptions import HTTPException

from harness.campaign.events import signed
from harness.campaign.states import Request
from harness.dashboard import downloads
from harness.dashboard.access import Access, is_confidential
from harness.dashboard.cache import Cache
from harness.dashboard.devices import read_device, read_devices
from harness.dashboard.given import MAX_REQUEST_BYTES, FieldErrors, Given, Id, Line, given
from harness.dashboard.history import read_calendar, read_events, read_window
from harness.dashboard.lab import Lab, id_of
from harness.dashboard.operating import operating_routes
from harness.dashboard.summary import Summaries, Unchanged, read_summary
from harness.errors import InputError
from harness.service import benches, operating, operator_log
from harness.service.lab_folder import LabFolder

_STATIC = Path(__file__).with_name("static")
# Named here because Windows' registry may call a script text/plain, which browsers refuse to run.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'; require-trusted-types-for 'script'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
# On Windows, D:NAME is a file on another drive.
_PATH_MARK = re.compile(r"[/\\]|^[\"']?[A-Za-z]:")
_NAMELESS = "Someone with the dashboard's link"


class _Window(Given):
    last: float | None = Field(default=None, gt=0, le=1e7)
    start: float | None = Field(default=None, ge=0, le=1e7)
    end: float | None = Field(default=None, ge=0, le=1e7)


class _EventPage(Given):
    before: Id | None = None
    problems: bool = False


class _Readout(Given):
    model_config = ConfigDict(str_strip_whitespace=False)

    serial: str
    hours: float | None = None
    offset: Id = 0


class _Report(Given):
    format: downloads.ReportFormat = "html"


class _Export(Given):
    format: downloads.ExportFormat = "xlsx"
    view: Line | None = None


class _Order(Given):
    action: Request


class _Answer(Given):
    prompt: Id
    text: Line


class _Acknowledgement(Given):
    alert: Line
    by: Line | None = None


class _Credentials(Given):
    model_config = ConfigDict(str_strip_whitespace=False)

    name: Line
    password: Line


def create_app(lab: Lab, access: Access, folder: LabFolder | None = None) -> Flask:
    """With no `folder`, the page starts no process."""
    app, cache, summaries = Flask(__name__, static_folder=None), Cache(), Summaries()
    figures = Unchanged(downloads.read_figures)
    app.config["MAX_CONTENT_LENGTH"] = MAX_REQUEST_BYTES

    def path_of(campaign: str) -> Path:
        return cache.get(lab.paths).get(campaign) or abort(
            404, "This campaign's file has been moved or removed."
        )

    def described(campaign: str, path: Path) -> dict[str, Any]:
        return {"id": campaign, "file": lab.short_name(path), **cache.get(summaries.read, path)}

    def card(campaign: str, path: Path) -> dict[str, Any]:
        try:
            return described(campaign, path)
        except Exception as error:  # One damaged file must not hide another campaign's alarm.
            known = isinstance(error, InputError)
            message = str(error) if known else f"{path} is damaged ({type(error).__name__})."
            return {"id": campaign, "file": lab.short_name(path), "error": message}

    def rights() -> dict[str, Any]:
        who = {"can_sign_in": bool(access.operators), "signed_in_as": access.operator(request)}
        return {"can_control": access.can_control(request), **who}

    def figures_as_of(path: Path, *_record: object) -> dict[str, Any]:
        return figures.read(path)

    def bench_uses() -> list[benches.Use]:
        return benches.uses(cache.get(lab.paths).values())

    @app.before_request
    def guard() -> None:
        access.check_host(request)
        if request.endpoint != "static_file":
            access.check_site(request)
            if request.endpoint != "sign_in":
                access.check_rights(request)

    @app.after_request
    def add_headers(response: Response) -> Response:
        response.headers.update(_HEADERS)
        if request.method == "POST" and response.status_code != 401:
            cache.clear()
        if response.status_code == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        return response

    @app.errorhandler(HTTPException)
    def refused(error: HTTPException) -> tuple[Response, int]:
        message = error.description
        if error.code == 413:
            message = f"That is too large. The limit is {request.max_content_length:,} bytes."
        locked = {"can_sign_in": True} if error.code == 401 and access.operators else {}
        return jsonify(error=message, **locked), error.code or 500

    @app.errorhandler(FieldErrors)
    def badly_filled_in(errors: FieldErrors) -> tuple[Response, int]:
        return jsonify(errors.to_dict()), errors.status

    @app.errorhandler(InputError)
    def impossible(error: InputError) -> tuple[Response, int]:
        return jsonify(error=str(error)), 409

    @app.get("/")
    @app.get("/static/<name>")
    def static_file(name: str = "index.html") -> Response:
        media_type = _MEDIA_TYPES.get(Path(name).suffix) or abort(404)
        return send_from_directory(_STATIC, name, mimetype=media_type)

    @app.get("/api/lab")
    def contents() -> Response:
        only = next(iter(lab.paths())) if lab.is_one_campaign else None
        return jsonify(only_campaign=only, has_token=access.has_token(request), **rights())

    @app.post("/api/session")
    def sign_in() -> Response:
        if access.operators is None:
            abort(404, "This dashboard has no operators.")
        if not is_confidential(request):
            abort(403, "Operating from another computer needs TLS. Serve the page with --tls.")
        sent = given(_Credentials)
        if (session := access.operators.sign_in(sent.name, sent.password)) is None:
            abort(403, "That name and password do not match.")
        return jsonify(session=session)

    @app.get("/api/queue")
    def queue() -> Response:
        waiting = cache.get(folder.queues.waiting) if folder else []
        entries = [
            each.entry.model_dump(exclude={"refusal"})
            | {"hold": each.hold, "reason": each.reason, "needs_a_person": each.needs_a_person}
            | {"behind": each.before and id_of(each.before)}
            for each in waiting
        ]
        return jsonify(stations=list(folder.stations) if folder else [], entries=entries)

    @app.get("/api/campaigns")
    def campaigns() -> Response:
        return jsonify([card(*each) for each in cache.get(lab.paths).items()])

    @app.get("/api/campaigns/<campaign>")
    def summary(campaign: str) -> Response:
        found = described(campaign, path := path_of(campaign))
        # How this campaign left the chamber says nothing once another has used it.
        if not found["live"] and (later := benches.successor_of(path, cache.get(bench_uses))):
            found["chamber"] = {"state": "taken", "campaign": id_of(later)}
        return jsonify(found | rights())

    @app.get("/api/campaigns/<campaign>/calendar")
    def calendar(campaign: str) -> Response:
        return jsonify(cache.get(read_calendar, path_of(campaign)))

    @app.get("/api/campaigns/<campaign>/results")
    def results(campaign: str) -> Response:
        # An answer is kept for a while, but never past a correction or a change of state.
        now = described(campaign, path := path_of(campaign))
        return jsonify(cache.get(figures_as_of, path, now["state"], now["deviations"]))

    @app.get("/api/campaigns/<campaign>/report")
    def report(campaign: str) -> Response:
        return downloads.report(path_of(campaign), given(_Report).format)

    @app.get("/api/campaigns/<campaign>/export")
    def export(campaign: str) -> Response:
        wanted = given(_Export)
        return downloads.export(path_of(campaign), wanted.format, wanted.view)

    @app.get("/api/campaigns/<campaign>/charts")
    def charts(campaign: str) -> Response:
        window = given(_Window)
        limits = (window.last, window.start, window.end)
        return jsonify(cache.get(read_window, path_of(campaign), *limits))

    @app.get("/api/campaigns/<campaign>/devices")
    def devices(campaign: str) -> Response:
        return jsonify(cache.get(read_devices, path_of(campaign)))

    @app.get("/api/campaigns/<campaign>/device")
    def device(campaign: str) -> Response:
        readout = given(_Readout)
        which = (readout.serial, readout.hours, readout.offset)
        return jsonify(cache.get(read_device, path_of(campaign), *which))

    @app.get("/api/campaigns/<campaign>/events")
    def events(campaign: str) -> Response:
        page = given(_EventPage)
        return jsonify(cache.get(read_events, path_of(campaign), page.before, page.problems))

    @app.post("/api/campaigns/<campaign>/control")
    def control(campaign: str) -> Response:
        path, action = path_of(campaign), given(_Order).action
        operating.request(path, action, access.operator(request) or _NAMELESS)
        return jsonify(requested=action)

    @app.post("/api/campaigns/<campaign>/answer")
    def answer(campaign: str) -> Response:
        path, sent = path_of(campaign), given(_Answer)
        if folder and _PATH_MARK.search(sent.text):
            raise InputError("The page takes no path. To answer with a file, upload it.")
        operating.answer(path, sent.prompt, sent.text, access.operator(request) or _NAMELESS)
        return jsonify(answered=sent.text)

    @app.post("/api/campaigns/<campaign>/acknowledge")
    def acknowledge(campaign: str) -> Response:
        path, sent = path_of(campaign), given(_Acknowledgement)
        if (name := access.operator(request) or sent.by) is None:
            raise FieldErrors([(["by"], "Type your name.")], 400)
        titles = {alert["id"]: alert["title"] for alert in read_summary(path)["alerts"]}
        if sent.alert not in titles:
            raise InputError("That alarm has ended.")
        operator_log.acknowledge(path, sent.alert, titles[sent.alert], signed(name))
        return jsonify(acknowledged=sent.alert)

    if folder:
        app.register_blueprint(operating_routes(lab, folder, access, path_of))
    return app
