from qtvlive.research.evaluate import alarm_rate, score_record
from qtvlive.research.figures import Share
from qtvlive.research.references import References
from qtvlive.research.scoring.beats import supraventricular_figures
from qtvlive.research.scoring.rhythms import score_rhythm
from qtvlive.sources.formats.labels import Annotation
from qtvlive.store.absences import Absence
from tests.research.made import alarm, beat, made_case


def rhythms(*changes):
    return References([Annotation(time_s, "+", f"({name}") for time_s, name in changes])


def test_af_is_scored_by_the_second_and_flutter_is_not():
    labels = rhythms((0, "N"), (399.5, "AFIB"), (499.5, "N"), (699.5, "AFL"), (799.5, "N"))
    alarms = [alarm("af", *span) for span in ((100, 200), (419.5, 509.5), (599.5, 609.5), (710, 790))]
    assert score_rhythm(made_case(900, *alarms), labels, "af") == (
        *(Share(80, 100), Share(80, 100)),
        *(Share(70, 70), Share(70, 80)),
        *(Share(1, 1), Share(1, 2)),
    )


def test_bigeminy_is_scored_by_the_beats_statement_dated_back_to_its_start():
    beats = [beat(n + 0.5)._replace(rhythm="bigeminy" if 404 <= n < 420 else "sinus") for n in range(600)]
    case, labels = made_case(600, *beats), rhythms((0, "N"), (399.5, "B"), (419.5, "N"))
    assert score_rhythm(case, labels, "bigeminy")[:2] == (Share(20, 20), Share(20, 20))
    assert score_rhythm(case, labels, "trigeminy") is None
    assert score_rhythm(case, References(), "bigeminy") is None


def test_s_beats_are_scored_against_every_supraventricular_symbol():
    labels = References([Annotation(301.0 + n, symbol) for n, symbol in enumerate("AaJSNF")])
    score = score_record(made_case(400, *(beat(301.0 + n, label) for n, label in enumerate("SSSNSS"))), labels)
    assert supraventricular_figures([score.supraventricular]) == (Share(3, 4), Share(3, 4))


def test_time_without_a_signal_is_not_monitored():
    alarms = [alarm("vt", 100, 105), alarm("lead_off", 7200, 10800)]
    score = score_record(
        made_case(10800, *alarms, unrecorded=[Absence(3600, 7300, "not_monitored")]), rhythms((0, "N"))
    )
    assert alarm_rate([score], "vt") == (1, 1.0, 24.0)
    assert score.episodes.judged_s == score.watches["ectopy_surge"].length_s == 3600
