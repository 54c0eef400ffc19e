"""The page: its sections, in order."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from importlib.resources import files

import numpy as np

from livoxd.common.datagrams import Integers
from livoxd.pipeline.warnings import in_words
from livoxd.tools.evaluation.review import Review, in_text
from livoxd.tools.report.approaches import Approach, closest_approaches
from livoxd.tools.report.markup import Content, Markup, clock, joined, short, table, tag
from livoxd.tools.report.plan import around_the_observer, over_the_ground
from livoxd.tools.report.story import STATES, Aircraft, Story
from livoxd.tools.report.timeline import MOST_WARNINGS, STATUSES, Timeline

COLOURS = 10
MOST_APPROACHES, MOST_LISTED, MOST_DRAWN, MOST_NOTES = 10, 40, 1500, 30
_NOTHING_LOADS = "default-src 'none'; style-src 'unsafe-inline'"

Coloured = list[tuple[Aircraft, str]]


def page(title: str, story: Story, review: Review | None, notes: Sequence[str]) -> str:
    """`notes` are the warnings that reading and scoring gave."""
    timeline, everyone = Timeline(story), _coloured(story.aircraft)
    approaches = closest_approaches(story.aircraft, MOST_APPROACHES)
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_NOTHING_LOADS),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"Flight report: {title}"),
        tag("style", Markup((files(__package__) / "page.css").read_text("utf-8"))),
    ]
    body = [
        _heading(title, story),
        _summary(story, timeline, approaches),
        tag("ul", (tag("li", note[:600]) for note in notes[:MOST_NOTES]), class_="notes") if notes else (),
        _section("Status, warnings and range", _time_line(story, timeline, everyone)),
        _section("Closest approaches", _approaches(story, approaches, everyone)),
        _section("Plan view", _plans(story, everyone[:MOST_DRAWN])),
        _section("Against the truth", _scores(timeline, review)) if review else (),
        _section("Warnings", _warnings(story, timeline)) if story.warnings else (),
        _section("Aircraft", _aircraft(story, timeline, everyone)) if everyone else (),
    ]
    return (
        "<!doctype html>\n" + tag("html", tag("head", head), tag("body", tag("main", body)), lang="en") + "\n"
    )


def _coloured(everyone: list[Aircraft]) -> Coloured:
    """Teammates first, and then by how close they came."""
    ranked = sorted(everyone, key=lambda each: (each.kind != "teammate", _closest_m(each)))
    return [(aircraft, f"c{at}" if at < COLOURS else "other") for at, aircraft in enumerate(ranked)]


def _closest_m(aircraft: Aircraft) -> float:
    return float(np.fmin.reduce(aircraft.ranges, initial=math.inf))


def _section(title: str, content: Content) -> Markup:
    return tag("section", tag("h2", title), content)


def _remark(text: str) -> Markup:
    return tag("p", text, class_="remark")


def _key(label: str, class_: str) -> Markup:
    return tag("span", tag("i", class_=class_), label, class_="key")


def _heading(title: str, story: Story) -> Markup:
    start = datetime.fromtimestamp(0, UTC) + timedelta(microseconds=story.start_ns // 1000)
    facts = f"From {start:%Y-%m-%d %H:%M:%S} UTC by the drone's clock, {len(story.times):,} messages"
    runs = f", in {story.runs} runs of the service, with long pauses between them cut" * (story.runs > 1)
    return tag("header", tag("h1", "Flight report ", tag("small", title)), _remark(f"{facts}{runs}."))


def _seconds(story: Story, timeline: Timeline, messages: Integers) -> float:
    return float((timeline.ends - story.times)[messages].sum())


def _summary(story: Story, timeline: Timeline, approaches: list[Approach]) -> Markup:
    duration_s = timeline.ends[-1]
    spent = {
        name: _seconds(story, timeline, story.statuses[name]) for name in STATUSES if name in story.statuses
    }
    ok_s = spent.pop("ok", 0.0)
    spent["with no message"] = duration_s - _seconds(story, timeline, np.arange(len(story.times)))
    troubles = [tag("span", f"{seconds:.1f} s {name}") for name, seconds in spent.items() if seconds >= 0.05]
    kinds = [aircraft.kind for aircraft in story.aircraft]
    others = f"{kinds.count('teammate')} teammates, {kinds.count('relayed')} relayed"
    tiles: list[tuple[str, str, Content]] = [
        ("Duration", clock(duration_s), f"at {1 / story.period_s:.0f} Hz"),
        ("Status ok", f"{math.floor(round(1000 * ok_s / duration_s, 3)) / 10:g} %", troubles or "throughout"),
        ("Closest approach", "none", "no aircraft was placed"),
        ("Aircraft", str(len(kinds)), others if set(kinds) - {"track"} else "tracks, by id"),
    ]
    for range_m, aircraft, row in approaches[:1]:
        when = clock(story.times[aircraft.message[row]], 1)
        tiles[2] = "Closest approach", f"{range_m:.1f} m", f"{short(aircraft.label)} at {when}"
    return tag(
        "div", (tag("div", tag("span", a), tag("b", b), tag("span", c)) for a, b, c in tiles), class_="tiles"
    )


def _time_line(story: Story, timeline: Timeline, everyone: Coloured) -> Iterator[Content]:
    teammates = list(timeline.teammate_rows())
    yield timeline.frame("flight", timeline.status_rows(), teammates, timeline.ranges(everyone[:MOST_DRAWN]))
    yield tag("p", (_key(name, name) for name in STATUSES), _key("no message", "silent"), class_="legend")
    if teammates:
        yield tag(
            "p",
            "Teammates: ",
            (_key(state, state) for state in STATES if state != "coasting"),
            class_="legend",
        )
    keys = [_key(short(each.label), colour) for each, colour in everyone[:COLOURS]]
    if len(everyone) > COLOURS:
        keys.append(_key(f"{len(everyone) - COLOURS:,} more: point at a line for its name", "other"))
    yield tag("p", keys, class_="legend")
    if any(each.kind != "track" for each, _ in everyone):
        yield _remark("A dashed line is relayed by a teammate or predicted, and not seen by this drone.")
    if len(everyone) > MOST_DRAWN:
        yield _remark(f"Only the {MOST_DRAWN:,} aircraft that came closest are drawn.")
    if len(story.warnings) > MOST_WARNINGS:
        yield _remark(f"Only the {MOST_WARNINGS} commonest warnings are shown.")


def _approaches(story: Story, approaches: list[Approach], everyone: Coloured) -> Content:
    if not approaches:
        return _remark("No aircraft was placed. That means clear air only while the status was ok.")
    colours, rows = {id(aircraft): colour for aircraft, colour in everyone}, []
    for range_m, aircraft, row in approaches:
        message, (x, y, z) = aircraft.message[row], aircraft.positions[row]
        bearing_deg = math.degrees(math.atan2(y, x))
        status = next(name for name, messages in story.statuses.items() if message in messages)
        rows.append(
            [
                _key(short(aircraft.label), colours[id(aircraft)]),
                clock(story.times[message], 1),
                tag("b", f"{range_m:.2f} m"),
                f"{abs(bearing_deg):.0f}° {'left' if bearing_deg >= 0 else 'right'}",
                f"{z:+z.1f} m",
                "-" if math.isnan(aircraft.speeds[row]) else f"{aircraft.speeds[row]:.1f} m/s",
                STATES[aircraft.states[row]],
                short(status),
            ]
        )
    return table(
        ["Aircraft", "Time", "Range", "Bearing", "Height", "Relative speed", "Source", "Status"], rows
    )


def _plans(story: Story, drawn: Coloured) -> Markup:
    axes = (
        "levelled, with its nose up the page" if story.levelled else "in its body's axes, with x up the page"
    )
    figures = [(around_the_observer(story, drawn), f"Around the observer, {axes}. A dot ends each path.")]
    if not np.isnan(story.own).all():
        held = f"{100 * story.anchored_share:.0f} % of it was anchored by a pose or the scenery."
        figures.append((over_the_ground(story, drawn), f"Over the ground, by odometry, which drifts. {held}"))
    return tag(
        "div", (tag("figure", plan, tag("figcaption", words)) for plan, words in figures), class_="plans"
    )


def _scores(timeline: Timeline, review: Review) -> Iterator[Content]:
    if review.fitted:
        yield tag("p", f"Every figure here comes after fitting: {', '.join(review.fitted)}.", class_="fitted")
    for figures in review.found, review.figures:
        pairs = (tag("div", tag("dt", name), tag("dd", in_text(value))) for name, value in figures.items())
        yield tag("dl", pairs) if figures else ()
    yield timeline.frame("truth", timeline.axes_against_truth(review.aligned))
    keys = {
        "truth": "truth",
        "track": "tracked",
        "on no target": "stray",
        "in view, no track": "missed",
        "none in view": "unseen",
    }
    yield tag("p", (_key(*each) for each in keys.items()), _key("hole in the truth", "hole"), class_="legend")


def _warnings(story: Story, timeline: Timeline) -> Markup:
    commonest = sorted(story.warnings.items(), key=lambda each: -len(each[1]))[:MOST_WARNINGS]
    rows = (
        [
            joined([tag("code", short(code)), " ", tag("span", in_words(code), class_="remark")]),
            clock(story.times[messages[0]], 1),
            str(1 + np.count_nonzero(np.diff(messages) > 1)),
            f"{_seconds(story, timeline, messages):.1f} s",
        ]
        for code, messages in commonest
    )
    return table(["Warning", "First at", "Times", "In all"], rows)


def _aircraft(story: Story, timeline: Timeline, everyone: Coloured) -> Iterator[Content]:
    rows = []
    for aircraft, colour in everyone[:MOST_LISTED]:
        shares = np.bincount(aircraft.states, minlength=len(STATES)) / len(aircraft.states)
        closest_m = _closest_m(aircraft)
        rows.append(
            [
                _key(short(aircraft.label), colour),
                short(f"seen by {', '.join(aircraft.seen_by)}") if aircraft.seen_by else aircraft.kind,
                clock(story.times[aircraft.message[0]], 1),
                clock(timeline.ends[aircraft.message[-1]], 1),
                f"{closest_m:.2f} m" if math.isfinite(closest_m) else "-",
                ", ".join(
                    f"{100 * share:.0f} % {state}"
                    for state, share in zip(STATES, shares, strict=True)
                    if share
                ),
            ]
        )
    yield table(["Aircraft", "Kind", "From", "To", "Closest", "Source"], rows)
    if len(everyone) > MOST_LISTED:
        yield _remark(f"{len(everyone) - MOST_LISTED:,} more stayed farther away.")
