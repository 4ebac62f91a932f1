"""The report's pictures, each with its title and caption."""

import base64
import io
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import matplotlib
import pandas as pd
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from sensi.report import plot
from sensi.report.answer_plots import LEAST_TOP
from sensi.report.comparison_findings import largest_shift, ranked_options
from sensi.report.figures import frame
from sensi.report.findings import LEADING_MEASURES
from sensi.report.measure_findings import measure_findings
from sensi.report.routes import along_route, nominal_runs, route_roads
from sensi.report.sentences import ranking_at
from sensi.sensitivity.chance import CHANCE
from sensi.study.checks.fit import PLURALS, residuals
from sensi.study.fairness import unfairness
from sensi.study.result import Result
from sensi.traffic.measures.readings import READ

_POINTS_PER_INCH = 72
_PLOTTED_FACTORS = 6
_PLOTTED_MEASURES, _PLOTTED_ROUTES, _PLOTTED_SPEEDS, _PLOTTED_DETECTORS = 12, 6, 3, 2


class Picture(NamedTuple):
    title: str
    caption: str
    source: str


def of_the_comparison(result: Result) -> Iterator[Picture]:
    answers, option = result._answers, ranked_options(result)[0]
    output, label, name = answers.criterion, answers.schemes.labels[option], answers.schemes.title(option)
    moment = answers.worst_moment(output, 0, option)
    time = result.times[moment]
    causes = [unfairness(answers, output, one) for one in range(1, answers.futures.scheme_count)]
    if not causes[option - 1]:
        caption = "Each future is run under every scheme, so the difference is the scheme's alone."
        if result._is_seeded:
            caption = "Each future is run under every scheme with one seed. Part of a difference may still be chance."
        yield picture("The difference that it makes", caption, plot.comparison(result, output, time))
    if (shift := largest_shift(result, option)) is not None:
        busiest = float(result.times[shift])
        caption = f"The mean change with “{name}”, when it is largest. The map below has every time."
        yield picture("Where the traffic goes", caption, plot.road_map(result, "flow_change", busiest, option=label))
    if not causes[option - 1] and len(ranking_at(result, output, option, moment)) > 1:
        caption = f"A longer bar does more to decide the difference with “{name}”."
        figure = plot.comparison_ranking(result, output, time, option=label)
        yield picture("What the difference depends on", caption, figure)
    if not any(causes) and (answers.information_at(output, moment)["value"] > 0).any():
        caption = "An input is worth knowing only if it might change the choice."
        yield picture("What is worth knowing first", caption, plot.value_of_information(result, output, time))


def of_the_measures(result: Result) -> Iterator[Picture]:
    """Each with its findings, unless the page opens with those."""
    for place, measure in enumerate(result._measures[:_PLOTTED_MEASURES]):
        said = measure_findings(result, measure) if result._schemes or place >= LEADING_MEASURES else []
        said += ["It is blank where journeys don't end within the run."] * (measure.type == "travel_time")
        yield picture(measure.name, " ".join(said), plot.fan_chart(result, measure.name))


def of_the_routes(result: Result) -> Iterator[Picture]:
    journeys, runs = [one for one in result._measures if one.type == "travel_time"], nominal_runs(result)
    for measure in journeys[: max(1, _PLOTTED_ROUTES // len(runs))] if len(result.times) > 1 else ():
        top = max(along_route(result, route_roads(result, measure.name, run), run)[1].max() for run in runs)
        top = max(top, LEAST_TOP)
        caption = "The way that is quickest on average." * bool(measure.first_roads)
        for run in runs:
            yield picture(measure.name, caption, plot.space_time(result, measure.name, run, top=top))


def of_the_speeds(result: Result) -> Iterator[Picture]:
    for name in list(result._validation.routes)[:_PLOTTED_SPEEDS]:
        caption = "Traffic runs upward. A dark patch is a queue, and grey is a gap in the measurements."
        yield picture(f"Speeds along “{name}”", caption, plot.speeds(result, name))


def of_the_fit(result: Result) -> Iterator[Picture]:
    """With some detectors over time: those that are held out, and then the worst."""
    checked = result._validation
    for name in checked.journeys["measure"].unique()[:_PLOTTED_SPEEDS]:
        yield picture(f"The time along “{name}”", "From the speeds at its detectors.", plot.journey_times(result, name))
    for kind in checked.kinds:
        yield picture(PLURALS[kind].capitalize(), "On the line, the two agree.", plot.validation(result, READ[kind]))
    rows = checked.of(kind := checked.kinds[-1])
    misses = (
        (residuals(rows) ** 2).groupby([rows["held_out"], rows["detector"]]).agg(["mean", "size"]).query("size > 2")
    )
    for is_held, own in reversed(list(misses.groupby("held_out"))):
        for place, (_, name) in enumerate(own["mean"].nlargest(_PLOTTED_DETECTORS).index):
            caption = f"The {'next ' * bool(place)}furthest from the model{' of those held out' * is_held}."
            yield picture(f"Detector {name}", caption * (len(own) > 1), plot.readings(result, name, READ[kind]))


def overview(result: Result) -> Iterator[Picture]:
    method = result.record["methods"][0].partition(":")[0]
    lines = {"sweep": "Lines span each input's values.", "scenarios": "", "fast": "Lines are not confidence intervals."}
    confidence = result.record["analysis"]["confidence"]
    intervals = lines.get(method, f"Lines are {100 * confidence:g} % intervals, of sampling only.")
    both = " The total index is all that an input takes part in; the first-order one, what it decides alone."
    caption = f"A longer bar matters more. {intervals}" + both * (result.ranking()["statistic"].iloc[0] == "ST")
    yield picture("Which inputs matter", caption, plot.ranking(result))
    if len(result.times) > 1:
        yield picture("When they matter", "The same measure at each time.", plot.indices_over_time(result))
    if len(result.draws):
        caption = "How far the runs are from the nominal one."
        yield picture("How uncertain the forecast is", caption, plot.spread_over_time(result))
    elif len(result.times) > 1:
        caption = "The runs furthest from the nominal one."
        yield picture("How far the traffic moves", caption, plot.distance_over_time(result))
    if result.record["places"].keys() & set(result.ranking()["factor"]):
        yield picture("The ranking on the map", "Over the whole period.", plot.ranking_map(result))
    elif (leader := result.ranking()["factor"].iloc[0]) in result.maps["factor"].values.tolist():
        figure = plot.road_map(result, leader, most_uncertain_time(result))
        yield picture(f"Where “{leader}” acts", "The map has every input and time.", figure)


def most_uncertain_time(result: Result) -> float:
    return float(result.to_nominal().iloc[:: result._scheme_count].mean().idxmax())


def against_factors(result: Result, ranking: pd.DataFrame) -> Iterator[Picture]:
    if not len(ranking) or result.record["scenarios"] or (result.record["places"] and not len(result.draws)):
        return
    groups = {name: law.get("group") or name for name, law in result.record["factors"].items()}
    leaders = ranking["factor"].head(_PLOTTED_FACTORS)
    leaders = leaders[leaders != CHANCE] if result._is_seeded else leaders  # a seed's size means nothing
    factors = [name for leader in leaders for name in groups if leader in (name, groups[name])]
    time = most_uncertain_time(result)
    for factor in factors[:_PLOTTED_FACTORS]:
        yield picture(factor, "", plot.distance_over_factor(result, factor, time, ax=frame(None, 4.2, 3.2)[1]))


def picture(title: str, caption: str, figure: Figure) -> Picture:
    """The browser sets the text, so it shows letters that matplotlib's font lacks."""
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "sensi"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        for ax in figure.axes:
            for collection in ax.collections:
                collection.set_rasterized(collection.get_rasterized() or len(collection.get_paths()) > 2000)
        _lay_out(figure)
        no_metadata = dict.fromkeys(["Date", "Creator", "Type"])
        figure.savefig(drawing := io.BytesIO(), format="svg", dpi=200, metadata=no_metadata)
    return Picture(title, caption, data_url("image/svg+xml", drawing.getvalue()))


def _lay_out(figure: Figure) -> None:
    """`savefig` would draw it twice for this."""
    if engine := figure.get_layout_engine():
        FigureCanvasSVG(figure)
        figure.set_dpi(_POINTS_PER_INCH)
        engine.execute(figure)
        figure.set_layout_engine(None)


def data_url(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"
